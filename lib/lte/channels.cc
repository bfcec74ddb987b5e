// A subframe's control region and shared channel, each from the matched filter to checked bits.
#include <gnuradio/dopplerbeam/lte.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace gr::dopplerbeam::lte {
namespace {

constexpr size_t kCrcBytes = 3;

// Those of the calling thread, kept since fresh pages would cost more than the work.
template <typename T>
T* Kept(size_t count) {
    thread_local std::vector<T> values;
    if (values.size() < count) values.resize(count);
    return values.data();
}

// (2 * count) in proportion to the log-likelihood ratios of QPSK's bits, and positive for a 0.
float* SoftQpsk(const Matched& matched, const int32_t* places, size_t count) {
    Complex* outputs = Kept<Complex>(count);
    combine(matched, places, count, outputs, Kept<float>(count));
    return reinterpret_cast<float*>(outputs);
}

void MeasureAmplitudes(const Complex* outputs, const float* gains, const Allocation& allocation,
                       double* memory, float (&amplitudes)[2]) {
    double sums[2][3];
    power_sums(outputs, gains, allocation.kinds, allocation.count, sums);
    for (size_t kind = 0; kind < 2; ++kind, memory += 2) {
        const auto [power, weight, count] = sums[kind];
        // Each subframe counts by its cells, less if it is noisy: a strong one must not outweigh
        // the rest.
        const double trust = count / std::max(weight + count, 1.0);
        const double kept = std::exp(-count / kPowerCells);
        memory[0] = memory[0] * kept + trust * power;
        memory[1] = memory[1] * kept + trust * weight;
        amplitudes[kind] = std::sqrt(std::max(memory[0], 0.0) / std::max(memory[1], 1e-30));
    }
}

}  // namespace

size_t likeliest_word(const Matched& matched, const int32_t* places, size_t count,
                      const float* signs, size_t words) {
    const float* soft = SoftQpsk(matched, places, count);
    std::vector<float> scores(words);
    for (float& score : scores) {
        score = std::inner_product(soft, soft + 2 * count, signs, 0.0f);
        signs += 2 * count;
    }
    return std::max_element(scores.begin(), scores.end()) - scores.begin();
}

Message find_message(const Matched& matched, const SearchSpace& space, size_t skipped) {
    float* soft = SoftQpsk(matched, space.places, space.count);
    for (size_t i = 0; i < 2 * space.count; ++i) soft[i] *= space.signs[i];
    Message message{};
    for (const auto& [runs, candidates, order, bits] : space.formats) {
        const size_t first = std::min(candidates, skipped), left = candidates - first;
        const size_t failed = tail_biting_search(soft, runs + 2 * first, left, order, bits,
                                                 space.mask, &message.bits);
        message.tried += first + failed + (failed < left);
        if (failed < left) break;
        skipped -= first, ++message.format;
    }
    return message;
}

void equalise(const Matched& matched, const Allocation& allocation, double* memory, Complex* cells,
              float* variances) {
    combine(matched, allocation.places, allocation.count, cells, variances);
    // QPSK needs no amplitude, and a cell may send it at any.
    float amplitudes[2] = {1, 1};
    if (allocation.depth > 2) MeasureAmplitudes(cells, variances, allocation, memory, amplitudes);
    equalise(cells, variances, allocation.kinds, allocation.count, amplitudes);
}

size_t Transport::bytes() const {
    return blocks * (code.bits / 8 - (blocks > 1) * kCrcBytes) - kCrcBytes;
}

bool decode(const float* heard, const Transport& transport, uint8_t* data) {
    const size_t values = transport.values() / transport.blocks, bytes = transport.bytes();
    const bool several = transport.blocks > 1;
    int16_t* soft = Kept<int16_t>(transport.values());
    turbo_quantise(heard, transport.values(), soft);
    // Each code block overwrites the CRC of the one before.
    uint8_t* whole = Kept<uint8_t>(bytes + 2 * kCrcBytes);
    for (size_t block = 0; block < transport.blocks; ++block) {
        uint8_t* part = whole + block * (transport.code.bits / 8 - kCrcBytes);
        if (!turbo_decode(soft + block * values, transport.code, transport.passes, part))
            return false;
    }
    std::copy_n(whole, bytes, data);
    return !several || crc24(whole, bytes + kCrcBytes, transport.crc) == 0;
}

bool decode(const Complex* cells, const float* variances, const Allocation& allocation,
            uint8_t* data) {
    const size_t values = allocation.transport.values();
    float* heard = Kept<float>(values);
    std::fill_n(heard, values, 0.0f);
    demodulate(cells, variances, allocation.count, allocation.depth, allocation.scrambling,
               allocation.where, heard);
    return decode(heard, allocation.transport, data);
}

}  // namespace gr::dopplerbeam::lte
