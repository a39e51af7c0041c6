-- Wireshark dissector for hncd's overlay datagrams, wire format 1 and the key exchange (docs/protocol.md).
--
--   tshark -X lua_script:hncd.lua -r capture.pcap -O hncd
--
-- Headers are sent in the clear, so it needs no key. It cannot check tags or open payloads.

local hncd = Proto("hncd", "hncd overlay")

local VERSION, EXCHANGE_VERSION = 1, 2
local PORT = 7400
local TRAIL_BYTES, QUESTION_BYTES, ANSWER_BYTES, ABOUT_NODE, NOT_KNOWN = 11, 6, 22, 255, 0xffff
local FRAME_BYTES, FRAME_GUARDED, GUARD_BYTES = 21, 43, 2
local HELLO_BYTES, ROW_HEADER_BYTES, ERASURE_BYTES, SYMBOL_BYTES = 64, 22, 32, 8
local EXCHANGE_OFFSET, EXCHANGE_HEAD_BYTES, MAC_BYTES, NODE_ID_BYTES, TOKEN_BYTES = 9, 9, 12, 8, 8

local KINDS = {
    [0] = "Hello", "Control", "Probe", "Probe", "Row", "Segment", "Loose row", "Loose segment",
}
local URGENCIES = { [0] = "None", "Lazy", "Calm", "Prompt" }
local ITEMS = {
    "Ack", "Request", "Notice", "Rate", "Close", "Check", "Reach", "Via", "Question", "Answer",
}
local TROUBLES = {
    [0] = "None", "No address", "No answer", "Wrong key", "Other version", "Settings differ",
    "Unknown flow",
}
local LIMITS = { [0] = "Application", "Link", "rate_mbit" }
local REACHES = {
    [0] = "Arrives", "Unknown flow", "Blocked", "Wrong key", "No feedback", "Older release",
    "Unanswered",
}
local EXTENSIONS = { "Features", "Path", "Keepalive" }
local NOTICES = { [0] = "Clear", "Unknown flow", "Blocked", "Wrong key" }
local EXCHANGES = { "Initiation", "Response", "Ping", "Pong", "Retry" }
local REFUSALS = { [0] = "None", "Not a relay", "Unknown peer", "Link down", "Full", "Wrong key" }

local fields = {}

local function define(kind, name, label, ...)
    fields[name] = ProtoField[kind]("hncd." .. name, label, ...)
end

local function define_flag(name, label, bits, mask)
    define("bool", name, label, bits, nil, mask)
end

define("uint16", "guard", "Guard", base.HEX)
define("uint8", "version", "Version", base.DEC, nil, 0xe0)
define("uint8", "kind", "Kind", base.DEC, KINDS, 0x1c)
define("uint8", "urgency", "Urgency", base.DEC, URGENCIES, 0x03)
define("uint24", "session", "Session", base.HEX)
define("uint24", "sequence", "Sequence")
define("bytes", "tag", "Tag")
define("bytes", "padding", "Padding")

define("bytes", "hello.hint", "Link hint")
define("bytes", "hello.life", "Session nonce")
define("uint16", "hello.epoch", "Key phase")
define("uint64", "hello.sequence", "Sequence")
define("bytes", "hello.challenge", "Challenge")
define("bytes", "hello.echo", "Echo")
define("uint32", "hello.knows", "Knows life", base.HEX)
define_flag("hello.no_feedback", "No feedback", 8, 1)
define_flag("hello.takes_loose", "Takes unchecked rows", 8, 2)
define_flag("hello.answer", "Answer", 8, 4)
define_flag("hello.carried", "Has sent rows", 8, 8)
define_flag("hello.extended", "Has extensions", 8, 16)
define("uint8", "extension", "Extension", base.DEC, EXTENSIONS)
define_flag("feature.paths", "Several paths", 16, 1)
define_flag("feature.rate", "Rate items", 16, 2)
define_flag("feature.quiet", "Silent when idle", 16, 4)
define_flag("feature.reach", "Reach items", 16, 8)
define_flag("feature.via", "Via items", 16, 16)
define_flag("feature.questions", "Questions and answers", 16, 32)
define("uint24", "keepalive_ms", "Keepalive time (ms)")
define("uint8", "path", "Path number")
define_flag("path.backup", "Backup", 8, 1)

define("uint8", "item", "Item", base.DEC, ITEMS)
define("uint32", "report.top", "Highest sequence")
define("uint32", "report.clock", "Clock (us)")
define("uint32", "report.delay", "Delay (us)")
define("uint8", "report.epoch", "Key phase")
define("uint8", "report.arrived", "Arrived")
define("uint8", "report.missing", "Missing")
define("uint8", "request.rank", "Rank held")
define("uint8", "request.missing", "Rows wanted")
define_flag("request.tainted", "Holds forged rows", 8, 1)
define("uint8", "notice", "Notice", base.DEC, NOTICES)
define("uint32", "rate", "Rate (bytes a millisecond)")
define("uint8", "close", "Closed path")
define("uint8", "serial", "Serial number")
define("uint8", "reach", "Reach", base.DEC, REACHES)

define("uint8", "exchange", "Key exchange", base.DEC, EXCHANGES)
define("bytes", "exchange.cookie", "Cookie")
define("bytes", "exchange.answers", "Answers")
define("uint64", "exchange.number", "Ping number", base.HEX)
define("bytes", "exchange.ephemeral", "Ephemeral public key")
define("bytes", "exchange.sealed", "Sealed part of the Noise message")
define_flag("exchange.listed", "The sender lists this path", 8, 1)
define_flag("exchange.backup", "Backup", 8, 2)
define("bytes", "exchange.proof", "Proof")
define("bytes", "exchange.mac", "Mac")
define("bytes", "via.node", "Node id")
define("uint8", "via.position", "Position of the receiver")
define("uint8", "via.refusal", "Refusal", base.DEC, REFUSALS)
define("uint8", "via.refused_at", "Position that it is about")
define("bytes", "via.token", "Flow token")
define_flag("via.from_entry", "The first node is its entry", 8, 1)

define("uint32", "trail.tag", "Tag", base.HEX)
define("uint8", "trail.relays", "Relays on the way")
define("uint8", "trail.position", "Relays between the asker and this link")
define("bytes", "trail.steps", "Steps")
define("uint8", "question.output", "Output, or 255 for the node")
define("uint8", "question.path", "Place of the path")
define("uint32", "question.fingerprint", "Fingerprint of the flow key", base.HEX)
define("uint8", "answer.trouble", "Trouble", base.DEC, TROUBLES)
define_flag("answer.ends", "The route ends at this node", 8, 1)
define_flag("answer.no_feedback", "The link has no feedback", 8, 2)
define_flag("answer.release", "The neighbour takes no questions", 8, 4)
define_flag("answer.standby", "The link is on standby", 8, 8)
define_flag("answer.up", "The path is up", 8, 16)
define_flag("answer.backup", "The path is a backup", 8, 32)
define_flag("answer.in_use", "The path is in use", 8, 64)
define("uint8", "answer.count", "Outputs, or paths")
define("double", "answer.unrepaired", "Loss after repair (%)")
define("uint8", "answer.path", "Path number")
define("uint8", "answer.limit", "Limit", base.DEC, LIMITS)
define("double", "answer.loss_out", "Loss out (%)")
define("double", "answer.loss_in", "Loss in (%)")
define("double", "answer.rtt_ms", "Round trip (ms)")
define("double", "answer.queue_ms", "Queue (ms)")
define("double", "answer.mbit_out", "Rate out (Mbit/s)")
define("double", "answer.mbit_in", "Rate in (Mbit/s)")
define("double", "answer.capacity_mbit", "Capacity (Mbit/s)")
define("string", "answer.node", "Neighbour")

define("uint64", "flow", "Flow", base.HEX)
define_flag("reply", "Reply", 8, 1)
define("bytes", "stream", "Stream")
define("uint8", "dimension_parity", "Dimension parity")
define("uint8", "symbol_parity", "Symbol parity")
define("uint32", "latency_ms", "Latency budget (ms)")
define("uint24", "generation", "Generation")

define("uint8", "row.width", "Width")
define_flag("row.repaired", "Stands in for a lost row", 8, 0x80)
define("double", "row.age_ms", "Later than the plain path (ms)")
define_flag("row.suspect", "Crossed a link unchecked", 16, 0x8000)
define_flag("row.has_erasures", "Has erasures", 16, 0x4000)
define_flag("row.closed", "Generation closed", 16, 0x2000)
define_flag("row.seeded", "Vector follows from the sequence", 16, 0x1000)
define_flag("row.mixed", "Mixed", 16, 0x0800)
define("uint16", "row.length", "Body length", base.DEC, nil, 0x07ff)
define("bytes", "row.erasures", "Erased positions")
define("bytes", "row.vector", "Coding vector")
define("bytes", "row.parity", "Inner parity")
define("bytes", "row.payload", "Sealed payload")
define("uint8", "segment.index", "Segment index")
define("uint8", "segment.symbols", "Symbols a segment")
define("bytes", "segment.data", "Segment data")

hncd.fields = fields

local function define_expert(name, text, group)
    return ProtoExpert.new("hncd." .. name, text, group, expert.severity.WARN)
end

local bad_guard = define_expert("bad_guard", "Damaged: the guard is wrong", expert.group.CHECKSUM)
local short = define_expert("short", "Shorter than its header says", expert.group.MALFORMED)
local other_version = define_expert("other_version", "Another version", expert.group.UNDECODED)
hncd.experts = { bad_guard, short, other_version }

-- Adds each of the named fields, which share one range.
local function add(tree, range, ...)
    for _, name in ipairs({ ... }) do
        tree:add(fields[name], range)
    end
end

local function has(value, mask)
    return bit.band(value, mask) ~= 0
end

-- The sum of the bytes, then the sum of alpha^i times byte i, in GF(256).
local function guard_of(range)
    local bytes, sum, weighted = range:bytes(), 0, 0
    for i = bytes:len() - 1, 0, -1 do
        local byte = bytes:get_index(i)
        sum = bit.bxor(sum, byte)
        weighted = bit.bxor(weighted * 2, weighted >= 128 and 0x11d or 0, byte)
    end
    return sum * 256 + weighted
end

local function add_guard(tree, guard, covered)
    local item = tree:add(fields.guard, guard)
    if covered and guard:uint() ~= guard_of(covered) then
        item:add_proto_expert_info(bad_guard)
    end
end

-- The bytes under the frame's guard, or nil if the capture has cut them short.
local function guarded(tvb)
    local reach = math.min(tvb:reported_len(), FRAME_GUARDED)
    return tvb:len() >= reach and tvb(GUARD_BYTES, reach - GUARD_BYTES) or nil
end

-- Whether `length` bytes are there. That a capture kept fewer is no fault of the datagram.
local function holds(tvb, tree, length)
    if tvb:reported_len() < length then
        tree:add_proto_expert_info(short)
    end
    return tvb:len() >= length
end

-- Control messages and HELLOs end with a guard of their own.
local function add_last_guard(tvb, tree)
    local length = tvb:len() - FRAME_BYTES - GUARD_BYTES
    if tvb:len() == tvb:reported_len() and length > 0 then
        add_guard(tree, tvb(FRAME_BYTES + length, GUARD_BYTES), tvb(FRAME_BYTES, length))
    end
end

local function add_route(tvb, tree, at)
    local flow = tvb(at, 5):uint64():rshift(1)
    tree:add(fields.flow, tvb(at, 5), flow)
    add(tree, tvb(at + 4, 1), "reply")
    return "flow=" .. flow:tohex(10) .. (has(tvb(at + 4, 1):uint(), 1) and " reply" or "")
end

-- Returns a summary, and the latency budget.
local function add_generation(tvb, tree, at)
    local route = add_route(tvb, tree, at)
    local code = tvb(at + 14, 1):uint()
    local latency = code < 32 and code or bit.lshift(16 + code % 16, bit.rshift(code, 4) - 1)
    add(tree, tvb(at + 5, 7), "stream")
    add(tree, tvb(at + 12, 1), "dimension_parity")
    add(tree, tvb(at + 13, 1), "symbol_parity")
    tree:add(fields.latency_ms, tvb(at + 14, 1), latency)
    add(tree, tvb(at + 15, 3), "generation")
    return route .. " generation=" .. tvb(at + 15, 3):uint(), latency
end

-- Returns a summary.
local function add_extensions(tvb, tree, at)
    local summary = ""
    while at + 2 <= math.min(tvb:len(), tvb:reported_len() - GUARD_BYTES) do
        local kind, length = tvb(at, 1):uint(), tvb(at + 1, 1):uint()
        if not holds(tvb, tree, at + 2 + length + GUARD_BYTES) then
            break
        end
        local item = tree:add(fields.extension, tvb(at, 1)):set_len(2 + length)
        if kind == 1 and length >= 2 then
            add(item, tvb(at + 2, 2), "feature.paths", "feature.rate", "feature.quiet",
                "feature.reach", "feature.via", "feature.questions")
        elseif kind == 3 and length >= 3 then
            add(item, tvb(at + 2, 3), "keepalive_ms")
        elseif kind == 2 and length >= 2 then
            add(item, tvb(at + 2, 1), "path")
            add(item, tvb(at + 3, 1), "path.backup")
            summary = "path=" .. tvb(at + 2, 1):uint()
                .. (has(tvb(at + 3, 1):uint(), 1) and " backup " or " ")
        end
        at = at + 2 + length
    end
    return summary
end

local function dissect_hello(tvb, tree)
    if not holds(tvb, tree, HELLO_BYTES) then
        return ""
    end
    local at = FRAME_BYTES
    add(tree, tvb(at, 12), "hello.life")
    add(tree, tvb(at + 12, 2), "hello.epoch")
    tree:add(fields["hello.sequence"], tvb(at + 14, 6), tvb(at + 14, 6):uint64())
    add(tree, tvb(at + 20, 8), "hello.challenge")
    add(tree, tvb(at + 28, 8), "hello.echo")
    add(tree, tvb(at + 36, 4), "hello.knows")
    add(tree, tvb(at + 40, 1),
        "hello.no_feedback", "hello.takes_loose", "hello.answer", "hello.carried", "hello.extended")
    local flags = tvb(at + 40, 1):uint()
    local summary = has(flags, 16) and add_extensions(tvb, tree, at + 41) or ""
    add_last_guard(tvb, tree)
    return summary .. (has(flags, 4) and "answer" or "")
end

local function add_report(tvb, tree, at, length)
    local missing = 0
    add(tree, tvb(at, 4), "report.top")
    add(tree, tvb(at + 4, 4), "report.clock")
    tree:add(fields["report.delay"], tvb(at + 8, 2), 16 * tvb(at + 8, 2):uint())
    add(tree, tvb(at + 10, 1), "report.epoch")
    for i = 0, length - 12 do
        local run = tvb(at + 11 + i, 1)
        add(tree, run, i % 2 == 0 and "report.arrived" or "report.missing")
        missing = missing + i % 2 * run:uint()
    end
    return "top=" .. tvb(at, 4):uint() .. " missing=" .. missing
end

local function add_request(tvb, tree, at)
    local summary = add_generation(tvb, tree, at)
    add(tree, tvb(at + 18, 1), "request.rank")
    add(tree, tvb(at + 19, 1), "request.missing")
    add(tree, tvb(at + 20, 1), "request.tainted")
    return summary .. " wants=" .. tvb(at + 19, 1):uint()
end

local function add_notice(tvb, tree, at)
    local route = add_route(tvb, tree, at)
    add(tree, tvb(at + 5, 1), "notice")
    return route .. " " .. (NOTICES[tvb(at + 5, 1):uint()] or "")
end

local function add_rate(tvb, tree, at)
    local route = add_route(tvb, tree, at)
    add(tree, tvb(at + 5, 4), "rate")
    return route .. " bytes/ms=" .. tvb(at + 5, 4):uint()
end

local function add_close(tvb, tree, at)
    add(tree, tvb(at, 1), "close")
    return "path=" .. tvb(at, 1):uint()
end

local function add_check(tvb, tree, at)
    local route = add_route(tvb, tree, at)
    add(tree, tvb(at + 5, 1), "serial")
    return route
end

local function add_reach(tvb, tree, at)
    local route = add_check(tvb, tree, at)
    add(tree, tvb(at + 6, 1), "reach")
    return route .. " " .. (REACHES[tvb(at + 6, 1):uint()] or "")
end

local function add_noise(tvb, tree, at, length)
    add(tree, tvb(at, 32), "exchange.ephemeral")
    add(tree, tvb(at + 32, length - 32), "exchange.sealed")
end

local function add_proof(tvb, tree, at)
    add(tree, tvb(at, 1), "exchange.listed", "exchange.backup")
    add(tree, tvb(at + 1, MAC_BYTES), "exchange.proof")
end

local function add_cookie(tvb, tree, at)
    add(tree, tvb(at, 8), "exchange.cookie")
end

-- By message type: the field that its word is, the least length of its body, and what adds that.
local EXCHANGE_READERS = {
    { "exchange.cookie", 96, add_noise }, { "exchange.answers", 48, add_noise },
    { "exchange.number", 13, add_proof }, { "exchange.number", 13, add_proof },
    { "exchange.answers", 8, add_cookie },
}

-- A message of the key exchange, of which all `length` bytes are there.
local function add_exchange(tvb, tree, at, length)
    local kind = length > 0 and tvb(at, 1):uint()
    local reader, body = EXCHANGE_READERS[kind], length - EXCHANGE_HEAD_BYTES - MAC_BYTES
    if body < (reader and reader[2] or 0) then
        tree:add_proto_expert_info(short)
    elseif reader then
        local item = tree:add(fields.exchange, tvb(at, 1)):set_len(length)
        add(item, tvb(at + 1, 8), reader[1])
        reader[3](tvb, item, at + EXCHANGE_HEAD_BYTES, body)
        add(item, tvb(at + length - MAC_BYTES, MAC_BYTES), "exchange.mac")
    end
    return EXCHANGES[kind] or "Key exchange"
end

local function add_via(tvb, tree, at, length)
    local nodes, ends = tvb(at, 1):uint(), at + length
    if length < 4 + nodes * NODE_ID_BYTES then
        tree:add_proto_expert_info(short)
        return ""
    end
    for i = 0, nodes - 1 do
        add(tree, tvb(at + 1 + i * NODE_ID_BYTES, NODE_ID_BYTES), "via.node")
    end
    at = at + 1 + nodes * NODE_ID_BYTES
    add(tree, tvb(at, 1), "via.position")
    add(tree, tvb(at + 1, 1), "via.refusal")
    local summary = "hop=" .. tvb(at, 1):uint() .. "/" .. nodes - 1 .. " "
    local refusal, tokens = tvb(at + 1, 1):uint(), tvb(at + 2, 1):uint()
    if refusal ~= 0 then
        add(tree, tvb(at + 2, 1), "via.refused_at")
        return summary .. (REFUSALS[refusal] or REFUSALS[1])
    end
    at = at + 3
    for _ = 1, math.min(tokens, math.floor((ends - at) / TOKEN_BYTES)) do
        add(tree, tvb(at, TOKEN_BYTES), "via.token")
        add(tree, tvb(at + TOKEN_BYTES - 1, 1), "via.from_entry")
        at = at + TOKEN_BYTES
    end
    return summary .. add_exchange(tvb, tree, at, ends - at)
end

-- Returns a summary, and where the rest begins if `least` bytes of that are there.
local function add_trail(tvb, tree, at, length, least)
    local relays = tvb(at + 9, 1):uint()
    local summary = add_route(tvb, tree, at) .. " relays=" .. relays
    add(tree, tvb(at + 5, 4), "trail.tag")
    add(tree, tvb(at + 9, 1), "trail.relays")
    add(tree, tvb(at + 10, 1), "trail.position")
    if length < TRAIL_BYTES + relays + least then
        tree:add_proto_expert_info(short)
        return summary
    elseif relays > 0 then
        add(tree, tvb(at + TRAIL_BYTES, relays), "trail.steps")
    end
    return summary, at + TRAIL_BYTES + relays
end

local function add_question(tvb, tree, start, length)
    local summary, at = add_trail(tvb, tree, start, length, QUESTION_BYTES)
    if not at then
        return summary
    end
    add(tree, tvb(at, 1), "question.output")
    add(tree, tvb(at + 1, 1), "question.path")
    add(tree, tvb(at + 2, 4), "question.fingerprint")
    local output = tvb(at, 1):uint()
    return summary .. (output == ABOUT_NODE and " node" or " output=" .. output)
end

local function add_loss(tree, range, name)
    if range:uint() ~= NOT_KNOWN then
        tree:add(fields[name], range, range:uint() / 100)
    end
end

local function add_answer(tvb, tree, start, length)
    local summary, at = add_trail(tvb, tree, start, length, ANSWER_BYTES)
    if not at then
        return summary
    end
    add(tree, tvb(at, 1), "answer.trouble")
    add(tree, tvb(at + 1, 1), "answer.ends", "answer.no_feedback", "answer.release",
        "answer.standby", "answer.up", "answer.backup", "answer.in_use")
    add(tree, tvb(at + 2, 1), "answer.count")
    add_loss(tree, tvb(at + 3, 2), "answer.unrepaired")
    add(tree, tvb(at + 5, 1), "answer.path")
    add(tree, tvb(at + 6, 1), "answer.limit")
    add_loss(tree, tvb(at + 7, 2), "answer.loss_out")
    add_loss(tree, tvb(at + 9, 2), "answer.loss_in")
    for i, name in ipairs({ "rtt_ms", "queue_ms", "mbit_out", "mbit_in", "capacity_mbit" }) do
        local range = tvb(at + 9 + 2 * i, 2)
        tree:add(fields["answer." .. name], range,
            range:bitfield(4, 12) * 2 ^ range:bitfield(0, 4) / 1000)
    end
    local name_bytes = math.min(tvb(at + 21, 1):uint(), start + length - at - ANSWER_BYTES)
    if name_bytes > 0 then
        add(tree, tvb(at + ANSWER_BYTES, name_bytes), "answer.node")
    end
    return summary
end

-- By item type: the least length of its value, and what adds it.
local ITEM_READERS = {
    { 11, add_report }, { 21, add_request }, { 6, add_notice }, { 9, add_rate }, { 1, add_close },
    { 6, add_check }, { 16, add_reach }, { 1, add_via },
    { TRAIL_BYTES, add_question }, { TRAIL_BYTES, add_answer },
}

local function dissect_control(tvb, tree)
    local at, summaries = FRAME_BYTES, {}
    while at + 2 <= math.min(tvb:len(), tvb:reported_len() - GUARD_BYTES) do
        local kind, length = tvb(at, 1):uint(), tvb(at + 1, 1):uint()
        if not holds(tvb, tree, at + 2 + length + GUARD_BYTES) then
            break
        end
        local item = tree:add(fields.item, tvb(at, 1)):set_len(2 + length)
        local reader = ITEM_READERS[kind]
        if reader and length >= reader[1] then
            table.insert(summaries, ITEMS[kind] .. " " .. reader[2](tvb, item, at + 2, length))
        end
        at = at + 2 + length
    end
    add_last_guard(tvb, tree)
    return table.concat(summaries, ", ")
end

-- Adds as much of a field as was captured, and returns where the field ends.
local function add_bytes(tvb, tree, name, at, length)
    local present = math.min(length, tvb:len() - at)
    if present > 0 then
        add(tree, tvb(at, present), name)
    end
    return at + length
end

local function add_content(tvb, tree, at, width, flags)
    local parity = SYMBOL_BYTES * tvb(FRAME_BYTES + 13, 1):uint()
    if has(flags, 0x4000) then
        at = add_bytes(tvb, tree, "row.erasures", at, ERASURE_BYTES)
    end
    if has(flags, 0x0800) and not has(flags, 0x1000) then
        at = add_bytes(tvb, tree, "row.vector", at, width) + -width % SYMBOL_BYTES
    end
    at = add_bytes(tvb, tree, "row.parity", at, parity)
    holds(tvb, tree, add_bytes(tvb, tree, "row.payload", at, bit.band(flags, 0x07ff) - parity))
end

local function dissect_row(tvb, tree, is_segment)
    local at = FRAME_BYTES
    if not holds(tvb, tree, at + ROW_HEADER_BYTES + (is_segment and 2 or 0)) then
        return ""
    end
    local summary, latency = add_generation(tvb, tree, at)
    local width, flags = tvb(at + 18, 1):uint(), tvb(at + 20, 2):uint()
    local age = bit.band(tvb(at + 19, 1):uint(), 0x7f)
    add(tree, tvb(at + 18, 1), "row.width")
    add(tree, tvb(at + 19, 1), "row.repaired")
    tree:add(fields["row.age_ms"], tvb(at + 19, 1),
        latency * (age < 64 and age / 64 or (age - 56) / 8))
    add(tree, tvb(at + 20, 2),
        "row.suspect", "row.has_erasures", "row.closed", "row.seeded", "row.mixed", "row.length")
    summary = summary .. (has(flags, 0x0800) and " mixed width=" .. width or " index=" .. width - 1)
    at = at + ROW_HEADER_BYTES
    if not is_segment then
        add_content(tvb, tree, at, width, flags)
        return summary
    end
    add(tree, tvb(at, 1), "segment.index")
    add(tree, tvb(at + 1, 1), "segment.symbols")
    add_bytes(tvb, tree, "segment.data", at + 2, tvb:len())
    return summary .. " segment=" .. tvb(at, 1):uint()
end

local function dissect_message(tvb, tree, kind)
    if kind == 0 then
        add(tree, tvb(3, 6), "hello.hint")
        add(tree, tvb(9, 12), "tag")
        return dissect_hello(tvb, tree)
    end
    add(tree, tvb(3, 3), "session")
    add(tree, tvb(6, 3), "sequence")
    add(tree, tvb(9, 12), "tag")
    local summary = "seq=" .. tvb(6, 3):uint() .. " "
    if kind == 1 then
        return summary .. dissect_control(tvb, tree)
    elseif kind >= 4 then
        return summary .. dissect_row(tvb, tree, has(kind, 1))
    end
    add_bytes(tvb, tree, "padding", FRAME_BYTES, tvb:len())
    return summary
end

function hncd.dissector(tvb, pinfo, root)
    if tvb:len() < FRAME_BYTES then
        return 0
    end
    local tree = root:add(hncd, tvb())
    local version, kind = tvb(2, 1):bitfield(0, 3), tvb(2, 1):bitfield(3, 3)
    pinfo.cols.protocol = "hncd"
    add_guard(tree, tvb(0, GUARD_BYTES), guarded(tvb))
    add(tree, tvb(2, 1), "version")
    if version == VERSION then
        add(tree, tvb(2, 1), "kind", "urgency")
        pinfo.cols.info = KINDS[kind] .. " " .. dissect_message(tvb, tree, kind)
    elseif version == EXCHANGE_VERSION then
        add(tree, tvb(3, 6), "hello.hint")
        pinfo.cols.info = holds(tvb, tree, tvb:reported_len())
            and add_exchange(tvb, tree, EXCHANGE_OFFSET, tvb:len() - EXCHANGE_OFFSET) or "Key exchange"
    else
        tree:add_proto_expert_info(other_version)
        pinfo.cols.info = "Version " .. version
    end
    return tvb:len()
end

-- On other ports, the version and the guard tell hncd from chance but for one in half a million.
hncd:register_heuristic("udp", function(tvb, pinfo, root)
    local covered = tvb:len() >= FRAME_BYTES and guarded(tvb)
    local known = covered
        and (tvb(2, 1):bitfield(0, 3) == VERSION or tvb(2, 1):uint() == EXCHANGE_VERSION * 32)
    if not known or tvb(0, 2):uint() ~= guard_of(covered) then
        return false
    end
    hncd.dissector(tvb, pinfo, root)
    pinfo.conversation = hncd -- so that damaged datagrams of this link are decoded too
    return true
end)

DissectorTable.get("udp.port"):add(PORT, hncd)
