#pragma once

#include <gnuradio/dopplerbeam/resampler.h>

namespace gr::dopplerbeam::resampler {

// `resample` of at least one output, for a bank with a row for each of the grid's phases.
void resample_periodic(const Complex* in, const Complex* phasors, size_t channels, Bank bank,
                       Grid grid, size_t outputs, Complex* out);

}  // namespace gr::dopplerbeam::resampler
