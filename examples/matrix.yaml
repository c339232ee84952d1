# SNDlib's demands for Poland's backbone: at half their rates, and then in full.
network: sndlib/polska
delays: true
traffic:
  - {demands: true, times: 0.5, seconds: 2}
  - {demands: true, at: 2, seconds: 2}
