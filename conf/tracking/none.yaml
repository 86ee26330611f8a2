enabled: false
experiment: null
run_name: null
