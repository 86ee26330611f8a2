# One time, which gives SPAM and a map but no generator.
times: [1.0]
dt: []
change: null
