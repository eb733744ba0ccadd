# An ordinary 5G link to a car in a town.
# vocdm run choosing -f examples/5g.yaml

choosing:
  carrier_frequency: 3.5 GHz
  speed_kmh: 120 km/h
  bandwidth: 15.36 MHz
  paths: TDL-C
  rms_delay_spread: 300 ns
  K: 256
  # shapes: sc, vocdm(128,2), vocdm(64,4)  # fewer candidates take less time
