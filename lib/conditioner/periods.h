// Cuts a run of values into whole periods, so that a kernel needs no tail of its own.
#pragma once

#include <gnuradio/dopplerbeam/conditioner.h>

#include <algorithm>
#include <vector>

namespace gr::dopplerbeam::conditioner {

// Periods that the filter takes at a time, to share each load of its weights.
constexpr size_t kFilterPeriods = 8;

// Calls kernel(in, periods, out) in order. Broken periods at the ends are padded with zeros.
// `out` may be null.
template <typename Kernel>
void in_periods(const Complex* in, size_t count, size_t phase, size_t period, Complex* out,
                Kernel kernel) {
    for (size_t done = 0; done < count; phase = 0) {
        const size_t periods = phase ? 0 : (count - done) / period;
        if (periods) {
            kernel(in + done, periods, out ? out + done : nullptr);
            done += periods * period;
            continue;
        }
        const size_t part = std::min(period - phase, count - done);
        std::vector<Complex> padded(period);
        std::copy_n(in + done, part, &padded[phase]);
        kernel(padded.data(), 1, padded.data());
        if (out) std::copy_n(&padded[phase], part, out + done);
        done += part;
    }
}

}  // namespace gr::dopplerbeam::conditioner
