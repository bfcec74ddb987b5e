// 802.11 OFDM: finding training fields, and cutting a packet's symbols.
//
// Samples are (samples, antennas), row-major. waveforms/wifi/reference.py has the same in NumPy.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam::wifi {

using Sample = std::complex<float>;

constexpr size_t kPeriod = 16;  // samples in a block: the short training field's period
constexpr size_t kSubcarriers = 64;
constexpr size_t kLong = kSubcarriers / kPeriod;  // blocks in the long training field's period

// Something of each training field.
template <typename T>
struct Fields {
    T short_field, long_field;
};

// For each of `count` blocks that follow kLong others, its correlation coefficient with the block
// one period before, as a mean over the antennas. Each block of each antenna loses its mean first,
// and an antenna on which it is constant is left out.
void repetition(const Sample* samples, size_t count, size_t antennas, Fields<Sample>* coefficients);

// Windows of coefficients, counted from a packet's first. They lie so however it meets the blocks.
constexpr size_t kShortCount = 8;                  // inside the short training field
constexpr size_t kAfter = 10, kAhead = 24;         // the first after it, and the end of all
constexpr size_t kLongFirst = 15, kLongCount = 3;  // inside the long symbols, without their prefix
constexpr size_t kBehind = 4;                      // earlier windows that one must exceed

// Tests whether a packet begins at each of `count` coefficients, from number kBehind of
// kBehind + count + kAhead - 1. `means` are those of each field's window, and a score is 0 unless
// that mean is the largest nearby.
// The short field's score is how far its mean's size exceeds that of the coefficients after it, in
// standard deviations as measured on those, whose variance is taken as `least_variance` at least.
// The long field's is how far its mean's size exceeds that at the short period in the same window.
void onsets(const Fields<Sample>* coefficients, size_t count, float least_variance,
            Fields<float>* scores, Fields<Sample>* means);

// Turns sample n back by `turns` * n, takes kSubcarriers samples from each of `firsts`, and
// advances them cyclically by that symbol's `advances`, in samples.
//   out: (symbols, kSubcarriers, antennas)
void cut(const Sample* samples, size_t antennas, const int64_t* firsts, const float* advances,
         size_t symbols, double turns, Sample* out);

}  // namespace gr::dopplerbeam::wifi
