#include <gnuradio/dopplerbeam/conditioner.h>

#include <algorithm>
#include <cmath>

namespace gr::dopplerbeam::conditioner {

// Values that are summed and then glanced at, while they are still in the cache.
constexpr size_t kStretch = 1 << 13;

Screening screen(const Complex* values, size_t count, size_t phase, size_t period, float factor,
                 const float* rails, float* sums, float* hits, size_t glance_at, size_t step,
                 float level) {
    bool found = false;
    for (size_t done = 0; done < count; phase = 0) {
        const size_t part = std::min(count - done, (kStretch / period + 1) * period - phase);
        accumulate(values + done, part, phase, period, factor, rails, sums, hits);
        for (done += part; glance_at < done; glance_at += step) {
            const Complex value = values[glance_at];
            found |= value.real() == value.imag() && std::abs(value.real()) >= level;
        }
    }
    const float* powers = sums + kPower * 2 * period;
    return {std::all_of(powers, powers + 2 * period, [](float sum) { return std::isfinite(sum); }),
            found};
}

}  // namespace gr::dopplerbeam::conditioner
