"""Plots how the channel changes over a recording: python csi_over_time.py [RECORDING]

Without a recording, it makes one of a channel that fades.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import softmesh

if len(sys.argv) > 1:
    frames = softmesh.decode(sys.argv[1])
else:
    channel = softmesh.encode(
        [bytes(30)] * 200, 6, add_fcs=True, gap_us=200, snr_db=30, delay_spread_ns=80, doppler_hz=40
    )
    frames = softmesh.decode(channel)

# 802.11b has no subcarriers.
frames = [frame for frame in frames if frame.csi.size]
if not frames:
    sys.exit("no OFDM frame was found")
gain_db = 20 * np.log10(np.abs([frame.csi for frame in frames]))
print(f"{len(frames)} frames, with gains from {gain_db.min():.0f} to {gain_db.max():.0f} dB")

subcarriers = [*range(-26, 0), *range(1, 27)]
plt.pcolormesh([frame.sample for frame in frames], subcarriers, gain_db.T, shading="nearest")
plt.colorbar(label="Gain (dB)")
plt.xlabel("Sample")
plt.ylabel("Subcarrier")
plt.savefig("csi.png")
print("wrote csi.png")
