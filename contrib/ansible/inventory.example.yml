# A hub and two clients, which reach each other through it. Copy this to inventory.yml, and make the
# keys beside it:
#
#   mkdir -m 700 keys
#   for host in hub laptop office; do
#       hncctl keygen > keys/$host.key && hncctl pubkey < keys/$host.key > keys/$host.pub
#   done
#
# A peer with a shared key has key_file in place of public_key, which names a file in keys too.
# roles/hncd/defaults/main.yml lists the role's other variables.
hncd:
  vars:
    hub_key: "{{ lookup('file', hncd_key_folder ~ '/hub.pub') }}"
    laptop_key: "{{ lookup('file', hncd_key_folder ~ '/laptop.pub') }}"
    office_key: "{{ lookup('file', hncd_key_folder ~ '/office.pub') }}"
    the_hub:
      name: hub
      public_key: "{{ hub_key }}"
      address: hub.example.net:7400
      allowed_ips: [10.74.0.1/32]
  hosts:
    hub:
      hncd_config:
        private_key_file: hub.key
        relay: true
        tunnel: {device: hnc0, address: 10.74.0.1/24}
        peers:
          - {name: laptop, public_key: "{{ laptop_key }}", allowed_ips: [10.74.0.2/32]}
          - {name: office, public_key: "{{ office_key }}", allowed_ips: [10.74.0.3/32]}
    laptop:
      hncd_config:
        private_key_file: laptop.key
        tunnel: {device: hnc0, address: 10.74.0.2/24}
        peers:
          - "{{ the_hub }}"
          - {name: office, public_key: "{{ office_key }}", via: [hub], allowed_ips: [10.74.0.3/32]}
        flows:
          - {name: camera, listen: "127.0.0.1:5000", to: [office]}
    office:
      hncd_config:
        private_key_file: office.key
        tunnel: {device: hnc0, address: 10.74.0.3/24}
        peers:
          - "{{ the_hub }}"
          - {name: laptop, public_key: "{{ laptop_key }}", allowed_ips: [10.74.0.2/32]}
        flows:
          - {name: camera, from: [laptop], deliver: "127.0.0.1:5000"}
