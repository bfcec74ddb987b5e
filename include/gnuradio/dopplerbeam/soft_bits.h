// Log-likelihood ratios of the bits of Gray-mapped BPSK and square QAM.
#pragma once

#include <complex>
#include <cstddef>

namespace gr::dopplerbeam {

struct Modulation {
    size_t axes;       // 1 for BPSK, otherwise 2
    size_t axis_bits;  // bits on each axis
    float step;        // between neighbouring amplitudes
};

// ln P(1)/P(0) by the max-log rule. Always finite: a cell or variance that is not gives zeros.
//   cells, variances: (frames, count)
//   ratios: (frames, axes * axis_bits, count), the label's highest bit first
void soft_bits(const std::complex<float>* cells, const float* variances, size_t frames,
               size_t count, Modulation modulation, float* ratios);

}  // namespace gr::dopplerbeam
