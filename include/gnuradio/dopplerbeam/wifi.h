// 802.11 OFDM: finding training fields, measuring a packet's clocks, and cutting and equalising its
// symbols.
//
// Samples are (samples, antennas), row-major. waveforms/wifi/reference.py has the same in NumPy.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dopplerbeam::wifi {

using Sample = std::complex<float>;

constexpr size_t kPeriod = 16;  // samples in a block: the short training field's period
constexpr size_t kSubcarriers = 64, kPrefix = 16, kSymbol = kPrefix + kSubcarriers;
constexpr size_t kLong = kSubcarriers / kPeriod;  // blocks in the long training field's period

// Something of each training field.
template <typename T>
struct Fields {
    T short_field, long_field;
};

// Mixes of the antennas: samples times an (antennas, mixes) matrix. Null stands for the antennas.
struct View {
    const Sample* matrix;
    size_t mixes;
};

constexpr size_t kMostMixes = 16;

// Halves a (mixes, mixes) `covariance` of the first antennas, and adds that of `count` samples with
// a trace of 1. Returns the ratio of the strongest direction to the weakest, once the antennas have
// one power, and gives the (mixes, mixes) `view` in which all have the same. Silent antennas are
// left out.
double balance(const Sample* samples, size_t count, size_t antennas, size_t mixes,
               std::complex<double>* covariance, Sample* view);

// For each of `count` blocks that follow kLong others, its correlation coefficient with the block
// one period before, as a mean over the antennas. Each block of each antenna loses its mean first,
// and an antenna on which it is constant is left out. If there is a view, `viewed` gets the same
// for its mixes.
void repetition(const Sample* samples, size_t count, size_t antennas, View view,
                Fields<Sample>* coefficients, Fields<Sample>* viewed);

// Windows of coefficients, counted from a packet's first. They lie so however it meets the blocks.
constexpr size_t kShortCount = 8;                  // inside the short training field
constexpr size_t kAfter = 10, kAhead = 24;         // the first after it, and the end of all
constexpr size_t kLongFirst = 15, kLongCount = 3;  // inside the long symbols, without their prefix
constexpr size_t kBehind = 4;                      // earlier windows that one must exceed
constexpr size_t kAround = kBehind + kAhead - 1;   // coefficients that a test needs beside its own

struct Onset {
    size_t place;  // among those tested
    bool is_long;  // which field showed it
    float score;
    Sample mean;  // of that field's window
};

// Tests whether a packet begins at each of `count` coefficients, from number kBehind of
// count + kAround. A field's window must have the largest mean nearby, and a score
// above its positive threshold.
// The short field's score is how far its mean's size exceeds that of the coefficients after it, in
// standard deviations as measured on those, whose variance is taken as `least_variance` at least.
// The long field's is how far its mean's size exceeds that at the short period in the same window.
std::vector<Onset> onsets(const Fields<Sample>* coefficients, size_t count, float least_variance,
                          Fields<float> thresholds);

// `repetition` and `onsets` along a stream that comes in pieces of any size.
class Search {
public:
    // A packet may begin in the two blocks up to `sample`, by a field that repeats after `period`
    // and gains `turn` cycles in that time.
    struct Found {
        int64_t sample;
        size_t period;
        double turn;
    };

    Search(size_t antennas, Fields<float> thresholds);

    // The onsets that the next `count` samples show: those of the antennas, then those of the view.
    std::vector<Found> take(const Sample* samples, size_t count, View view);

    const size_t antennas;

private:
    void test(const std::vector<Fields<Sample>>& coefficients, size_t channels,
              std::vector<Found>& found) const;

    Fields<float> thresholds_;
    int64_t tested_ = 0;        // blocks
    std::vector<Sample> held_;  // the last kLong blocks, and the part of one after them
    std::vector<Fields<Sample>> plain_, viewed_;  // those that the next tests look back on
};

// The strongest echo of the first long training symbol is looked for at 2 kReach delays, from
// sample kBackOff of kFieldSamples.
constexpr size_t kReach = 56, kBackOff = kPrefix / 2;
constexpr size_t kFieldSamples = 2 * kSubcarriers + 2 * kReach + kPrefix;

struct Arrival {
    int earliest, latest;  // the samples at which the first and the last echo of that symbol begin
    double cfo;            // in subcarrier spacings
    // How far the mean power at the delays within a prefix exceeds that at the others, in their
    // standard deviations. From `enough` on, it must also hold with every subcarrier at one power.
    float contrast;
};

// The clearest arrival in (kFieldSamples, antennas), if the CFO is near one of `cfos`.
//   training: (kSubcarriers,) the long training symbol's cells, each 0 or +-1
Arrival acquire(const Sample* samples, size_t antennas, View view, const float* training,
                const double* cfos, size_t count, float enough);

constexpr size_t kTones = 4;  // the pilots, on subcarriers -21, -7, 7 and 21

struct Clocks {
    double cfo;    // in subcarrier spacings
    double clock;  // how much longer the sender's samples are than ours, as a share
};

// Measures a packet whose preamble gave `cfo`, on the symbols from SIGNAL on.
//   samples: (symbols, kSymbol, antennas), with their prefixes
//   pilots: (symbols, kTones), each +-1
Clocks clocks(const Sample* samples, size_t antennas, View view, const float* pilots,
              size_t symbols, double cfo);

// Cuts the symbols of a frame of (length, antennas) samples, and takes out its `clocks`. The CFO's
// phase is 0 at its start. A symbol that has slipped past its end is taken from its prefix, so no
// later sample is needed.
//   bodies: (symbols,) the first sample after each prefix
//   out: (symbols, kSubcarriers, antennas) time samples
void cut(const Sample* samples, int64_t length, size_t antennas, Clocks clocks,
         const int64_t* bodies, size_t symbols, Sample* out);

constexpr size_t kLongSymbols = 2;

// A frame that begins with the long training symbols.
struct Grid {
    size_t symbols;
    const Sample* known;  // (symbols, kSubcarriers), each 0 or +-1 in training symbols and pilots
    const uint8_t* bits;  // (symbols, kSubcarriers): one constellation in each symbol
};

// NaN where they are unknown.
struct Quality {
    double snr_db, evm_db;
};

// Least squares on the long training symbols, maximum-ratio combining, and the pilots' common
// phase.
//   samples: (symbols, kSubcarriers, antennas) time samples
//   cells, variances: one for each cell that has bits
Quality equalise(const Grid& grid, const Sample* samples, size_t antennas, Sample* cells,
                 float* variances);

// The unitary inverse transform of each symbol's cells, after its prefix.
//   cells: one for each cell that has bits
//   prefixes: (symbols,) each at most kSubcarriers
void modulate(const Grid& grid, const Sample* cells, const int64_t* prefixes, Sample* samples);

constexpr size_t kServiceBytes = 2;

// The `count` bytes that follow the SERVICE field, from its scrambled bits and theirs, each 0 or 1.
void descramble(const uint8_t* bits, size_t count, uint8_t* bytes);

}  // namespace gr::dopplerbeam::wifi
