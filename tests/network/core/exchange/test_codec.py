import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hushmean.network.core.exchange.codec import Codec
from hushmean.network.core.exchange.row import Layout, Row, Segment
from hushmean.protocol.exact import Exact


@given(
    st.integers(-(10**7), 10**7),
    st.integers(1, 10**7),
    st.integers(0, 7),
    st.sampled_from(["f4", "f8", "i8"]),
)
def test_words_are_the_simulators_bit_for_bit(low, width, decimals, dtype):
    ties = low + np.arange(0.5, 6) % width / 10**decimals
    values = np.r_[np.linspace(low, low + width, 50), ties].astype(dtype).clip(low, low + width)
    protocol = Exact(range=(low, low + width), decimals=decimals)
    row = Row(Layout.of([("x", values.shape)]), [Segment([values], protocol)])
    codec = Codec(row, 3, packed=False)
    (piece,) = codec.pieces
    words = codec.encode(row, piece)
    assert words.tolist() == piece.code.encode(values.astype(float)).tolist()
    total = words + words + words
    assert codec.decode(total, piece).tolist() == piece.code.mean(total.astype("u8"), 3).tolist()
