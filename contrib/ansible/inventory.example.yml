# A chain of three hosts. Copy this to inventory.yml, and make the keys beside it:
#
#   mkdir -m 700 keys
#   for key in home-hill hill-office vpn; do hncctl keygen > keys/$key.key; done
#
# roles/hncd/defaults/main.yml lists the role's other variables.
hncd:
  hosts:
    home:
      hncd_config:
        peers:
          - {name: hill, address: "hill.example.net:7400", key_file: home-hill.key}
        flows:
          - {name: vpn, listen: "127.0.0.1:51821", to: [hill], key_file: vpn.key}
    hill:
      hncd_config:
        peers:
          - {name: home, key_file: home-hill.key}
          - {name: office, address: "office.example.net:7400", key_file: hill-office.key}
        flows:
          - {name: vpn, from: [home], to: [office]}
    office:
      hncd_config:
        peers:
          - {name: hill, key_file: hill-office.key}
        flows:
          - {name: vpn, from: [hill], deliver: "127.0.0.1:51820", key_file: vpn.key}
