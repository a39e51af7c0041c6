"""Headless Chromium, driven by its DevTools protocol over a pipe."""

import base64
import json
import os
import select
from pathlib import Path

from .lab import PATIENCE, wait_for

FLAGS = ["--headless", "--remote-debugging-pipe", "--disable-gpu", "--disable-quic",
         "--no-first-run", "--disable-background-networking", "--disable-component-update",
         "--disable-sync", "--disable-breakpad", "--disable-dev-shm-usage",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


class Browser:
    """One tab. `events` holds all that it has reported, such as requests and errors."""

    def __init__(self, lab, namespace=None):
        home = str(lab.folder / "browser")
        flags = FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)
        self.process = lab.spawn(
            "sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "-", "chromium", *flags,
            f"--user-data-dir={home}", "about:blank", name="chromium", namespace=namespace,
            piped=True, env={"HOME": home, "TMPDIR": str(lab.folder),
                             "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
                             "DBUS_SESSION_BUS_ADDRESS": "disabled:"})
        self.events, self._unread, self._asked, self._session = [], b"", 0, {}
        tab = self.ask("Target.createTarget", url="about:blank")
        self._session = self.ask("Target.attachToTarget", flatten=True, **tab)
        for domain in "Log", "Network", "Runtime":
            self.ask(f"{domain}.enable")

    def close(self):
        """The browser ends in good order when its pipe does."""
        self.process.end_input()
        self.process.popen.wait(3 * PATIENCE)

    def _hear(self):
        pipe = self.process.popen.stdout
        while b"\0" not in self._unread:
            if not select.select([pipe], [], [], 3 * PATIENCE)[0]:
                raise TimeoutError("the browser does not answer")
            if not (more := pipe.read(1 << 20)):
                raise RuntimeError(f"the browser ended: {self.process.log()}")
            self._unread += more
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def ask(self, method, **params):
        self._asked += 1
        request = {"id": self._asked, "method": method, "params": params, **self._session}
        self.process.popen.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._hear()).get("id") != self._asked:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def reported(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def value(self, expression):
        answer = self.ask("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def each(self, selector, expression="it.textContent"):
        return self.value(f"[...document.querySelectorAll({json.dumps(selector)})]"
                          f".map(it => {expression})")

    def open(self, url):
        self.ask("Page.navigate", url=url)
        wait_for(lambda: self.value("[location.href, document.readyState]") == [url, "complete"],
                 f"{url} to load")

    def resize(self, width, height, phone=False):
        self.ask("Emulation.setDeviceMetricsOverride", width=width, height=height, mobile=phone,
                 deviceScaleFactor=1 + phone)

    def screenshot(self, name):
        """Only if HNCD_SCREENSHOTS names a folder for it."""
        if folder := os.environ.get("HNCD_SCREENSHOTS"):
            picture = self.ask("Page.captureScreenshot", captureBeyondViewport=True)["data"]
            Path(folder, f"{name}.png").write_bytes(base64.b64decode(picture))
