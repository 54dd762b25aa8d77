# mypy: disable-error-code="import-not-found, import-untyped"
"""Writes the files here that come from GNU Radio, SciPy and NumPy, and those in small/.

Run it in this folder as: python3 write.py SOFTMESH
"""

import shlex
import struct
import subprocess
import sys
import tarfile
import zlib
from io import BytesIO
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr
from scipy.io import savemat

RATE, CENTRE = 25e6, 2437e6
HEADER = bytes.fromhex("08000000020000000002020000000001020000000001a000aaaa0300000088b5")


def frame(length: int) -> str:
    """One of the frames that the tests of the binary expect, without its FCS."""
    body = bytes((at * at + length) % 256 for at in range(len(HEADER), length - 4))
    return (HEADER + body).hex()


def write_with_gnu_radio(samples: np.ndarray, name: str, is_detached: bool) -> None:
    def time(seconds: int, fraction: float) -> object:
        return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))

    other = {"list": [1, 2.5, "x"], "vector": np.arange(3, dtype=np.float32), "complex": 1j}
    tags = [
        gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))
        for offset, key, value in [
            (0, "rx_time", time(1_700_000_000, 0.25)),
            (0, "rx_freq", pmt.from_double(CENTRE)),
            (850, "other", pmt.to_pmt(other)),
            (2650, "rx_time", time(1_700_000_009, 0.0)),
            (2650, "rx_freq", pmt.from_double(5180e6)),
        ]
    ]
    sink = blocks.file_meta_sink(
        8, name, RATE, 1, blocks.GR_FILE_FLOAT, True, 500, pmt.make_dict(), is_detached
    )
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), sink)
    graph.run()
    sink.close()


flags = shlex.split("encode - -o - --add-fcs --rate 54 --gap-us 4 --sample-rate 25M --snr-db 35")
frames = "\n".join(map(frame, [40, 300, 101])).encode()
iq = np.frombuffer(subprocess.check_output([sys.argv[1], *flags], input=frames), np.complex64)
i, q = (np.round(part * 32768).astype(np.int16) for part in (iq.real, iq.imag))

write_with_gnu_radio(iq, "gr-inline.dat", False)
write_with_gnu_radio(iq, "gr-detached.dat", True)
capture = {"note": "text", "waveform": iq.astype(complex), "Fs": RATE, "fc": CENTRE}
savemat(
    "scipy-struct.mat",
    {"cell": np.array([1, "a"], object), "capture": capture},
    do_compression=True,
)
columns = {"Y": np.stack([i, q], 1), "XDelta": 1 / RATE, "InputCenter": CENTRE}
savemat("scipy-columns.mat", columns)
savemat("scipy-v4.mat", {"x": iq, "fs": RATE, "fc": CENTRE}, format="4")
np.savez("numpy-complex.npz", ramp=np.arange(4000, dtype="u2"), iq=iq, fs=RATE, fc=CENTRE, by="a")
np.savez_compressed(
    "numpy-pair.npz", rx_q=q, rx_i=i, t_ns=np.arange(len(i)) * 40, center_freq=CENTRE
)

# Forty samples, n/64 - j n/128, in each container.
ramp = (np.arange(40) * (1 / 64 - 1j / 128)).astype(np.complex64)
words = (ramp.view(np.float32) * 32768).astype("<i2").tobytes()
Path("small").mkdir(exist_ok=True)
write_with_gnu_radio(ramp, "small/gnuradio.dat", False)
savemat("small/plain.mat", {"s": {"iq": ramp, "fs": RATE}})
savemat("small/packed.mat", {"I": ramp.real, "Q": ramp.imag, "fs": RATE}, do_compression=True)
savemat("small/v4.mat", {"iq": ramp, "fs": RATE}, format="4")
np.savez("small/plain.npz", iq=np.stack([ramp.real, ramp.imag]), fs=RATE)
np.savez_compressed("small/packed.npz", re=ramp.real, im=ramp.imag, fs=RATE)
sdriq = struct.pack("<IQQII", int(RATE), int(CENTRE), 1_700_000_000_000, 16, 0)
blue = b"BLUEEEEIEEEI" + struct.pack("<12xiiddi2s202xdd240x", 2, 24, 512, 160, 1000, b"CI", 0, 4e-8)
keyword = struct.pack("<ihbcd8s", 24, 16, 7, b"D", CENTRE, b"RF_FREQ")
wv = b"{TYPE: SMU-WV,0}{CLOCK: 25e6}{EMPTYTAG-2:# }{WAVEFORM-161:#" + words + b"}"
rows = "".join(f"{n * 40},{x.real},{x.imag}\n" for n, x in enumerate(ramp))
for name, content in {
    "a.sdriq": sdriq + struct.pack("<I", zlib.crc32(sdriq)) + words,
    "a.blue": blue + words.ljust(512, b"\0") + keyword,
    "a.csv": f"Frequency,2437 MHz\nDateTime,2024-01-01T10:00:00\nt (ns),I,Q\n{rows}".encode(),
    "a.wv": wv,
    "a.wv.gz": subprocess.check_output(["gzip", "-n"], input=wv),
    "a.wv.xz": subprocess.check_output(["xz", "-0"], input=wv),
    "a.wv.zst": subprocess.check_output(["zstd", "-1"], input=wv),
}.items():
    Path("small", name).write_bytes(content)
xml = (
    b"<RS_IQ_TAR_FileFormat><Samples>40</Samples><Clock>25e6</Clock><Format>complex</Format>"
    b"<DataType>int16</DataType><DataFilename>a.int16</DataFilename></RS_IQ_TAR_FileFormat>"
)
with tarfile.open("small/a.iq.tar", "w", format=tarfile.USTAR_FORMAT) as tar:
    for name, content in {"a.xml": xml, "a.int16": words}.items():
        member = tarfile.TarInfo(name)
        member.size = len(content)
        tar.addfile(member, BytesIO(content))
