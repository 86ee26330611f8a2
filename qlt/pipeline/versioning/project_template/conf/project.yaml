# What `dvc exp run` composes into params.yaml: qlt's defaults, and then yours. Your options go in conf/GROUP/NAME.yaml.
defaults:
  - config
  - _self_
  # - override source: my_chip

# The file or folder on which the stage acquire depends.
watch: ${oc.select:source.path.0,${oc.select:source.path,conf/source}}

hydra:
  searchpath: [pkg://qlt.conf]
