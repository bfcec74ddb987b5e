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

// The rows of `sums`, each with an entry for I and one for Q. Peak is the largest size.
enum Sum : size_t { kTotal, kPower, kPeak, kSums };

// Adds `values`, times `factor`, to running sums, and counts those whose larger part is at the
// rail.
void accumulate(const Complex* values, size_t count, size_t phase, size_t period, float factor,
                const float* rails,  // (period)
                float* sums,         // (kSums, period, 2)
                float* hits);        // (period)

struct Screening {
    bool finite;  // the sums still are
    bool level;   // a value that was glanced at has equal I and Q, of at least `level`
};

// `accumulate`, and in the same pass over memory a glance at every `step`-th value from
// `glance_at`.
Screening screen(const Complex* values, size_t count, size_t phase, size_t period, float factor,
                 const float* rails, float* sums, float* hits, size_t glance_at, size_t step,
                 float level);

// The rows of `map`: once DC is gone, I and Q each become a mix of itself and the other.
enum Term : size_t { kDc, kFromOwn, kFromOther, kTerms };

// Applies `map` to each value. A result that is not finite becomes zero.
void correct(const Complex* values, size_t count, size_t phase, size_t period,
             const float* map,  // (kTerms, period, 2)
             Complex* out);

// Filters each channel with its own real weights: out[n] = sum over lag of weights[lag] * in[n +
// lag].
void filter(const Complex* in,     // (samples + lags - 1, channels)
            const float* weights,  // (lags, 2 * period): each weight twice, for I and Q
            size_t lags, size_t samples, size_t channels, size_t period,
            Complex* out);  // (samples, channels)

}  // namespace gr::dopplerbeam::conditioner
