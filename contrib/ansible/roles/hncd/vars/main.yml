hncd_unit: "hncd{{ '@' ~ hncd_instance if hncd_instance else '' }}.service"
hncd_keyed: "{{ hncd_config.peers | default([]) + hncd_config.flows | default([]) }}"
hncd_keys: >-
  {{ (hncd_keyed | map(attribute='key_file', default='') | list
      + hncd_keyed | map(attribute='accept_key_file', default='') | list
      + [hncd_config.private_key_file | default('')]) | select | unique }}
hncd_uses_tun: >-
  {{ 'tunnel' in hncd_config or 'fwmark' in hncd_config
     or hncd_config.flows | default([]) | selectattr('tun', 'defined') | list != [] }}
