- name: Make the unit's drop-in folder
  ansible.builtin.file:
    path: /etc/systemd/system/{{ hncd_unit }}.d
    state: directory
    mode: "0755"
  when: hncd_uses_tun

- name: Allow TUN devices and marks only if the config has them
  ansible.builtin.file:
    path: /etc/systemd/system/{{ hncd_unit }}.d/tun.conf
    src: "{{ hncd_tun_drop_in if hncd_uses_tun else omit }}"
    state: "{{ 'link' if hncd_uses_tun else 'absent' }}"
    force: "{{ hncd_uses_tun }}"
  register: hncd_drop_in

# A reload costs no traffic, so every run makes one: a handler would be lost if a run failed half
# way. "reloaded" also starts a unit that is not running.
- name: Start, reload or restart the service
  ansible.builtin.systemd:
    name: "{{ hncd_unit }}"
    enabled: true
    daemon_reload: "{{ hncd_drop_in is changed }}"
    state: "{{ 'restarted' if hncd_drop_in is changed else 'reloaded' }}"
  register: hncd_service
  changed_when: >-
    hncd_drop_in is changed or hncd_keys_written is changed or hncd_config_written is changed
    or hncd_service.status.ActiveState | default('') != 'active'
    or hncd_service.status.UnitFileState | default('') != 'enabled'
