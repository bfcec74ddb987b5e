// The Conditioner's kernels. Each result is the same, bit for bit, however the stream is cut.
//
// They see the array stream as one run of values. Tables with an entry for each channel repeat
// over a `period`: a common multiple of the channel count and kWidestVector. Small arrays then
// fill whole vectors too. `phase` is the place of the first value within the period.
#pragma once

#include <complex>
#include <cstddef>

namespace gr::dopplerbeam::conditioner {

using Complex = std::complex<float>;

constexpr size_t kWidestVector = 16;

// The rows of `sums`. Peak is the largest |I| or |Q|, and Hits counts the values that peak at the
// rail.
enum Sum : size_t { kRe, kIm, kPower, kPeak, kHits, kSums };

// Adds `values`, times `factor`, to running sums.
void accumulate(const Complex* values, size_t count, size_t phase, size_t period, float factor,
                const float* rails,  // (period)
                float* sums);        // (kSums, period)

// The rows of `map`: I and Q each become a mix of I and Q, once DC is gone.
enum Term : size_t { kDcRe, kDcIm, kReFromRe, kReFromIm, kImFromRe, kImFromIm, kTerms };

// Applies `map` to each value. A result that is not finite becomes zero.
void correct(const Complex* values, size_t count, size_t phase, size_t period,
             const float* map,  // (kTerms, period)
             Complex* out);

// Filters each channel with its own real weights: out[n] = sum over lag of weights[lag] * in[n +
// lag].
void filter(const Complex* in,     // (samples + lags - 1, channels)
            const float* weights,  // (lags, 2 * period): each weight twice, for I and Q
            size_t lags, size_t samples, size_t channels, size_t period,
            Complex* out);  // (samples, channels)

}  // namespace gr::dopplerbeam::conditioner
