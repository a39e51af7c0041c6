- name: Check that the controller has every key
  ansible.builtin.assert:
    that: "'/' not in item and (hncd_key_folder ~ '/' ~ item) is file"
    fail_msg: >-
      "{{ item }}" is not the name of a file in {{ hncd_key_folder }}. Make one with hncctl keygen.
    quiet: true
  loop: "{{ hncd_keys }}"

- name: Install the package
  when: hncd_deb != ""
  block:
    - name: Copy the package
      ansible.builtin.copy:
        src: "{{ hncd_deb }}"
        dest: /var/cache/hncd.deb
        mode: "0644"
      register: hncd_copied

    # In check mode the file may not be there.
    - name: Install it with what it depends on
      ansible.builtin.apt:
        deb: /var/cache/hncd.deb
      when: not (ansible_check_mode and hncd_copied is changed)

- name: Make the config folder
  ansible.builtin.file:
    path: "{{ hncd_config_folder }}"
    state: directory
    owner: "{{ hncd_owner }}"
    group: "{{ hncd_group }}"
    mode: "0750"

- name: Copy the keys
  ansible.builtin.copy:
    src: "{{ hncd_key_folder }}/{{ item }}"
    dest: "{{ hncd_config_folder }}/{{ item }}"
    owner: "{{ hncd_owner }}"
    group: "{{ hncd_group }}"
    mode: "0640"
  loop: "{{ hncd_keys }}"
  diff: false
  register: hncd_keys_written

- name: Write the config, if hncd accepts it
  ansible.builtin.template:
    src: hncd.conf.j2
    dest: "{{ hncd_config_folder }}/{{ hncd_instance or 'hncd' }}.conf"
    owner: "{{ hncd_owner }}"
    group: "{{ hncd_group }}"
    mode: "0640"
    validate: "{{ hncd_program | quote }} -c %s --check"
  register: hncd_config_written

- name: Run the service
  ansible.builtin.import_tasks: service.yml
  when: hncd_manage_service | bool
