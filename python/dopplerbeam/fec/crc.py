"""The cyclic redundancy checks of 3GPP TS 36.212, 5.1.1, on arrays of bits."""

import numpy as np


def to_bits(values: np.ndarray | int, width: int) -> np.ndarray:
    """(..., width) uint8: the bits of each value, the highest first."""
    return (np.asarray(values)[..., None] >> np.arange(width - 1, -1, -1) & 1).astype(np.uint8)


class Crc:
    """A register that starts at zero. `generator` leaves out its highest term, D^width."""

    def __init__(self, width: int, generator: int) -> None:
        self.width = width
        self.generator = generator
        self._powers = np.empty(0, np.uint32)

    def remainder(self, bits: np.ndarray) -> np.ndarray:
        """(...) of (..., bits) divided by the generator: for a sound codeword, the mask on its parity."""
        return np.bitwise_xor.reduce(bits * self._last_powers(bits.shape[-1]), axis=-1)

    def attach(self, bits: np.ndarray, mask: int = 0) -> np.ndarray:
        """(..., bits + width) uint8: `bits`, and then their parity with `mask` added."""
        word = np.concatenate([bits, np.zeros((*bits.shape[:-1], self.width), np.uint8)], axis=-1)
        word[..., -self.width :] = to_bits(self.remainder(word) ^ mask, self.width)
        return word

    def _last_powers(self, count: int) -> np.ndarray:
        """D^(count - 1) down to D^0, modulo the generator."""
        powers = self._powers
        if len(powers) < count:
            values, whole = [1], self.generator | 1 << self.width
            for _ in range(max(count, 2 * len(powers)) - 1):
                value = values[-1] << 1
                values.append(value ^ whole if value >> self.width else value)
            powers = self._powers = np.array(values[::-1], np.uint32)
        return powers[len(powers) - count :]


CRC24A = Crc(24, 0x864CFB)
CRC24B = Crc(24, 0x800063)
CRC16 = Crc(16, 0x1021)
