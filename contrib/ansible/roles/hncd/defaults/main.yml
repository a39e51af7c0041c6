# The node's config, with the keys of hncd.conf(5). `node` defaults to the inventory's name for
# the host. Each key_file, accept_key_file and private_key_file is the name of a file in
# hncd_key_folder.
hncd_config: {}

# On the controller. A host gets only the keys that its config names. ansible-vault may hold them.
hncd_key_folder: "{{ inventory_dir }}/keys"

# The package on the controller, from contrib/build-deb. Empty if hncd is installed already.
hncd_deb: ""

# NAME runs hncd@NAME.service from NAME.conf. Empty runs hncd.service.
hncd_instance: ""

# False only writes the files, as for an image or a container.
hncd_manage_service: true

hncd_program: /usr/sbin/hncd
hncd_config_folder: /etc/hncd
hncd_tun_drop_in: /usr/share/hncd/tun.conf
hncd_owner: root
hncd_group: hncd
