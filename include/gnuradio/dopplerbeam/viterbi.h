// Decoding of the K = 7 convolutional code with generators 133 and 171 (octal).
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam {

// Zeros that follow the data and return the encoder to state 0.
constexpr size_t kTailBits = 6;

// The most likely data of codewords that begin and end in state 0.
//   soft: (codewords, bits + kTailBits, 2), finite; positive for a 1, zero if not sent
//   data: (codewords, bits), each 0 or 1
void viterbi(const float* soft, size_t codewords, size_t bits, uint8_t* data);

}  // namespace gr::dopplerbeam
