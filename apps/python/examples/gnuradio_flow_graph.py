"""Decodes in a GNU Radio flow graph, behind GNU Radio's own channel model.

The Python that runs it must see both packages: python3 -m venv --system-site-packages
"""

import pmt
from gnuradio import blocks, channels, gr

import softmesh
from softmesh.gnuradio import Decoder

psdus = [b"frame number %d" % number for number in range(10)]
samples = softmesh.encode(psdus, 24, add_fcs=True)

# A radio's source block would take the place of these two.
source = blocks.vector_source_c(samples)
channel = channels.channel_model(noise_voltage=0.01, frequency_offset=50e3 / 20e6)
decoder, store = Decoder(sample_rate=20e6), blocks.message_debug()

graph = gr.top_block()
graph.connect(source, channel, decoder)
graph.msg_connect(decoder, "frames", store, "store")
graph.run()

for index in range(store.num_messages()):
    fields, psdu = pmt.to_python(store.get_message(index))
    print(f"{fields['snr_db']} dB, {fields['cfo_hz'] / 1e3:.0f} kHz off: {bytes(psdu[:-4])!r}")
