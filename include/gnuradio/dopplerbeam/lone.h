// Detects frames that each stand alone, by following every antenna's channel on a few delay modes.
//
// Arrays are row-major. dsp/tracking/lone/reference.py has the same in NumPy, and
// dsp/tracking/lone/models.py makes the tables.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dopplerbeam::lone {

using Sample = std::complex<float>;

constexpr size_t kSubcarriers = 64;
constexpr size_t kModes = 32;            // the most delay modes of a profile
constexpr size_t kFewestDimensions = 4;  // of a known symbol, on which noise is measured
constexpr size_t kLags = 48;             // room for the distances between subcarriers, from 0 to 32
constexpr size_t kOrder = 3;             // of a mode's state: its value and two derivatives
constexpr size_t kSpreads = 8;     // steps that a frame may choose in the ladder of Doppler spreads
constexpr size_t kSpreadRow = 16;  // room for them, and for the one above

// Floats that begin on a cache line.
class Table {
public:
    Table() = default;
    Table(const float* values, size_t count) : lines_((count + 15) / 16) {
        std::copy_n(values, count, reinterpret_cast<float*>(lines_.data()));
    }
    const float* data() const { return reinterpret_cast<const float*>(lines_.data()); }

private:
    struct alignas(64) Line {
        float values[16];
    };
    std::vector<Line> lines_;
};

// What frames of one numerology share, whatever their length.
struct Band {
    size_t dimensions, widths, centres, snrs;
    std::vector<uint8_t> used, tones;  // subcarriers: those in use, and those always known

    Table
        empty;  // (dimensions, kSubcarriers): orthonormal, and out of reach of echoes about delay 0
    // The delay profiles about delay 0. A channel has unit power on each subcarrier.
    // The modes are orthonormal, and even and odd by turns. Subcarriers 0 and 32 are not in use.
    Table modes;       // (widths, kModes, kSubcarriers / 2), from subcarrier 1 on
    Table transposed;  // (widths, kSubcarriers, kModes)
    Table slopes;  // (widths, kModes, kModes): multiplies a channel by its subcarriers' radians a
                   // sample
    Table powers;  // (widths, kModes), falling
    // A response h has the log-likelihood -misfit / noise - antennas * penalty, where the misfit at
    // centre c is the real part of the sum of misfits[k, d] conj(h[k]) h[k + d] exp(j 2 pi c d /
    // 64).
    Table misfits;    // (snrs, widths, kSubcarriers, kLags)
    Table penalties;  // (snrs, widths)
    Table roots;      // (centres, 2, kSubcarriers): exp(j 2 pi c k / 64)
    float least_snr_db, snr_step_db;

    // How a mode of unit power fades.
    Table steady;    // (kOrder, kOrder): its state's covariance
    Table dynamics;  // (2, 2, kOrder, kOrder, kSpreadRow): into a symbol without and with a prefix,
                     // the state's transition and the covariance that it gains
    Table spreads;   // (kSpreads + 1,) in subcarrier spacings
    size_t usual_spread;  // for a frame too short to show its own
};

struct Format {
    size_t symbols;
    const double* times;  // (symbols,) in lengths of a symbol without its prefix
    const Sample* known;  // (symbols, kSubcarriers)
    const uint8_t* bits;  // (symbols, kSubcarriers): one constellation in each symbol
    size_t cells;         // that carry data
    size_t preamble;      // symbols at the start in which every subcarrier in use is known
    uint64_t used,
        tones;  // a bit for each subcarrier that is ever in use, and that is always known
};

// A format, with what follows from its arrays.
Format describe(size_t symbols, const double* times, const Sample* known, const uint8_t* bits);

// Measures the noise in the preamble of one frame of (symbols, kSubcarriers, antennas) samples.
// Returns the sum of the squared correlation coefficients between different antennas.
//   snapshots: (preamble * dimensions, antennas), which hold no signal
//   sizes: (antennas,) the noise's amplitude; 0 on an antenna that is silent
//   floors: (antennas,) the least amplitude that rounding would allow it
float listen(const Band& band, const Format& format, const Sample* samples, size_t antennas,
             Sample* snapshots, float* sizes, float* floors);

// The interferers in a frame's snapshots, whose covariance is V V^H + diag(noises).
struct Interference {
    size_t count = 0;
    std::vector<std::complex<double>> vectors;  // V: (antennas, count), strongest first
    std::vector<double> noises;                 // (antennas,)
    double loss = 1;                            // the share of the signal that the nulls leave
};

// Factor analysis of the (count, antennas) snapshots, as in dsp/interference.py. If there are
// interferers, the (antennas, antennas) `whitening` and its inverse `unmixing` are replaced by
// those that also bring them down to the noise.
//   floors: (antennas,) from `listen`
//   margin, rounds: how far above chance a direction must stand, and how often it is refined
Interference suppress(const Sample* snapshots, size_t count, size_t antennas, const float* floors,
                      double margin, size_t rounds, Sample* whitening, Sample* unmixing);

// Neighbours on a line along the track, `gap` wavelengths apart.
struct Neighbours {
    size_t count;
    const int64_t* pairs;  // (count, 2): the antenna behind, and the one ahead
    double gap;
};

struct Frame {
    size_t antennas;
    const Sample* samples;         // (symbols, kSubcarriers, antennas)
    const Sample* whitening;       // (antennas, antennas): samples times this have white unit noise
    const Sample* unmixing;        // its inverse, on the antennas that are not silent
    const Sample* prior_means;     // (cells,) or null
    const float* prior_variances;  // (cells,)
};

// Frequencies are in subcarrier spacings. All are NaN if the frame is silent or overflows.
struct Facts {
    double doppler;  // the array's own; NaN unless the frame proves it
    double frequency, spread;
    double snr_db, evm_db;
    double width, centre, step;  // the model: the places in the ladders of profiles and spreads
};

struct Detection {
    Sample* cells;     // (cells,)
    float* variances;  // (cells,), at most `erased`
    Facts* facts;
    Sample* taps;  // (symbols, antennas, kModes) or null: the whitened samples' channel
    float erased;
};

void track(const Band& band, const Format& format, const Neighbours& neighbours, const Frame& frame,
           const Detection& out);

}  // namespace gr::dopplerbeam::lone
