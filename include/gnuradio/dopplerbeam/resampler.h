// A polyphase filter that tunes and resamples every channel alike.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam::resampler {

using Complex = std::complex<float>;

// A filter's length is a multiple of this, unless it has a row for each phase of its grid.
constexpr size_t kTapMultiple = 8;

// Output k lies at (first + k * step) / unit input samples. Whole numbers never drift. `step` and
// `unit` are not zero.
struct Grid {
    uint64_t first, step, unit;
};

// Row p of `weights`, (phases + 1, taps), serves an output that lies p / phases past a sample.
// Outputs between two rows blend them.
struct Bank {
    const float* weights;
    size_t phases, taps;
};

// out[k] = sum over i of weight[i] * phasors[n + i] * in[n + i], where n is the whole part of
// output k's place. `in` is (samples, channels) and `out` (outputs, channels). `phasors` may be
// null. An output's value does not depend on where in a call it falls.
void resample(const Complex* in, const Complex* phasors, size_t channels, Bank bank, Grid grid,
              size_t outputs, Complex* out);

}  // namespace gr::dopplerbeam::resampler
