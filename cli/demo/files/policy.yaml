metrics:
  thumbs_up: {min: 0, max: 1, better: higher}
canary:
  steps: [5, 25, 50, 100]
  step_duration: 2s # the default is 10m
  guards:
    - {metric: error}
    - {metric: thumbs_up}
