"""Plots the share of 1,000-byte frames that white noise destroys, for three rates."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import softmesh

FRAMES = 50
# Where no frame gets through, decode would warn and guess why.
warnings.simplefilter("ignore", softmesh.SoftmeshWarning)

random = np.random.default_rng(1)
psdus = [random.bytes(996) for _ in range(FRAMES)]
for rate, lowest_db in [(6, -2.5), (24, 6), (54, 14.5)]:
    clean = softmesh.encode(psdus, rate, add_fcs=True)
    snrs_db = lowest_db + np.arange(0, 3, 0.5)
    found = [len(softmesh.decode(softmesh.impair(clean, snr_db=snr_db))) for snr_db in snrs_db]
    lost = 1 - np.array(found) / FRAMES
    print(f"{rate:2} Mb/s:", *(f"{s:4.1f} dB {p:4.0%}," for s, p in zip(snrs_db, lost)))
    plt.plot(snrs_db, lost, marker="o", label=f"{rate} Mb/s")

plt.xlabel("SNR (dB)")
plt.ylabel("Frames lost")
plt.legend()
plt.savefig("error_rate.png")
print("wrote error_rate.png")
