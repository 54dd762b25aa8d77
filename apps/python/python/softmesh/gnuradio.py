"""A GNU Radio block. Only this module needs GNU Radio."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ._frame import Frame
from ._options import Decoding
from ._phy import Receiver

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Decoder(gr.sync_block):  # type: ignore[misc]
    """Takes complex samples, and gives each frame as a PDU on the message port `frames`.

    The PDU's metadata has the fields of a `Frame`. The keywords are those of `Receiver`.
    """

    def __init__(self, sample_rate: float = 20e6, **options: Unpack[Decoding]) -> None:
        gr.sync_block.__init__(self, name="softmesh decoder", in_sig=[np.complex64], out_sig=None)
        self._port = pmt.intern("frames")
        self.message_port_register_out(self._port)
        self._sample_rate, self._options = sample_rate, options
        # Made now, so that a wrong keyword shows before the flow graph starts.
        self._receiver: Receiver | None = self._new_receiver()

    def work(self, input_items: list[NDArray[np.complex64]], output_items: Any) -> int:
        self._receiver = self._receiver or self._new_receiver()
        self._publish(self._receiver.push(input_items[0]))
        return len(input_items[0])

    def stop(self) -> bool:
        receiver, self._receiver = self._receiver, None
        if receiver is not None:
            self._publish(receiver.finish())
        return True

    def _new_receiver(self) -> Receiver:
        return Receiver(self._sample_rate, **self._options)

    def _publish(self, frames: list[Frame]) -> None:
        for frame in frames:
            fields = {name: it for name, it in frame.to_dict().items() if it is not None}
            psdu = fields.pop("psdu")
            if frame.csi_matrix is not None:
                fields["csi_matrix"] = frame.csi_matrix.ravel()
            pdu = pmt.cons(pmt.to_pmt(fields), pmt.init_u8vector(len(psdu), list(psdu)))
            self.message_port_pub(self._port, pdu)
