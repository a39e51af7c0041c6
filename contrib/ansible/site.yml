# ansible-playbook -i inventory.yml site.yml -e hncd_deb=/path/to/hncd_VERSION_ARCH.deb
- name: Configure the overlay
  hosts: hncd
  become: true
  gather_facts: false
  roles: [hncd]
