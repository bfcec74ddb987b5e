// Decoding of the K = 7 convolutional code with generators 133 and 171 (octal).
#pragma once

#include <gnuradio/dopplerbeam/soft_bits.h>

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam {

// Zeros that follow the data and return the encoder to state 0.
constexpr size_t kTailBits = 6;

// The most likely data of codewords that begin and end in state 0.
//   soft: (codewords, bits + kTailBits, 2), finite; positive for a 1, zero if not sent
//   data: (codewords, bits), each 0 or 1
void viterbi(const float* soft, size_t codewords, size_t bits, uint8_t* data);

// Where a codeword's bits lie in each OFDM symbol.
struct Interleaving {
    Modulation modulation;
    size_t cells,
        outputs;  // in a symbol: its data cells, and the encoder's outputs before puncturing
    // (outputs,) each one's place among the symbol's soft_bits. One past the last means not sent.
    const uint16_t* sources;
};

// The `bits` most likely data of one codeword, from (symbols, layout.cells) cells and their
// variances.
void decode_symbols(const std::complex<float>* cells, const float* variances, Interleaving layout,
                    size_t bits, uint8_t* data);

}  // namespace gr::dopplerbeam
