"""Whether patches come to fluctuate as one (Earn, Levin & Rohani 2000). Start at `criteria`."""
