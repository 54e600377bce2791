# For `hrvae sweep`, or for `wandb sweep` and `wandb agent`.
program: hrvae
command: ["${env}", "${program}", fit, "${args}"]
method: grid
metric: {name: balanced_accuracy, goal: maximize}
parameters:
  arch: {value: som}
  reserve: {value: 0.25}
  model.node_factor: {values: [2, 5]}
  model.final_sigma: {values: [0.5, 1.0, 2.0]}
  cluster.covariance: {values: [tied, spherical]}
