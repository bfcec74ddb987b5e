#include <gnuradio/dopplerbeam/lone.h>

namespace gr::dopplerbeam::lone {

Format describe(size_t symbols, const double* times, const Sample* known, const uint8_t* bits) {
    // For each subcarrier: its data cells, its known cells, and those known without a break.
    uint32_t data[kSubcarriers] = {}, told[kSubcarriers] = {}, unbroken[kSubcarriers] = {};
    for (uint32_t s = 0; s < symbols; ++s) {
        const float* parts = reinterpret_cast<const float*>(known + s * kSubcarriers);
        for (size_t k = 0; k < kSubcarriers; ++k) {
            data[k] += bits[s * kSubcarriers + k] > 0;
            told[k] += (parts[2 * k] != 0) | (parts[2 * k + 1] != 0);
            unbroken[k] += told[k] == s + 1;
        }
    }
    Format format{symbols, times, known, bits, 0, symbols, 0, 0};
    for (size_t k = 0; k < kSubcarriers; ++k) {
        if (!data[k] && !told[k]) continue;
        format.cells += data[k];
        format.preamble = std::min<size_t>(format.preamble, unbroken[k]);
        format.used |= uint64_t{1} << k;
        format.tones |= uint64_t{told[k] == symbols} << k;
    }
    return format;
}

}  // namespace gr::dopplerbeam::lone
