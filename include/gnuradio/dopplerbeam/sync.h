// Frame synchronisation: finding the known cells, and following their timing and frequency.
//
// Samples are (samples, antennas), row-major. Frequencies are in subcarrier spacings.
#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dopplerbeam::sync {

using Sample = std::complex<float>;

// Frequencies that a scan or a survey tries at once.
constexpr size_t kFrequencies = 16;

// Symbols whose known cells together show the channel once.
struct Group {
    std::vector<int64_t> windows;  // from the frame's start to each symbol's transform
    std::vector<Sample> weights;   // (cycle, symbols, subcarriers): undo the known cells, else 0
    std::vector<int> carriers;     // where any weight is not 0, from the lowest frequency up
};

// How a format's known cells are measured. A correlation gives the power that arrives at each of
// `period` delays, cyclically: its profile. If the frame begins where the correlation expects it,
// the echoes lie in the `taps` entries from `reach` on. Groups add in power, as antennas do.
struct Correlator {
    std::vector<Group> groups;
    size_t subcarriers;
    int64_t cycle;
    std::vector<int64_t> prefixes;  // the samples that beams are found from
    bool steered;  // correlations use beams, as groups of several symbols must, and not antennas
    int taps;
    int reach;
    int period;
    int sparsity;      // how many places of an even comb there are for each known cell
    float max_offset;  // frequencies beyond this are not considered
    float pull_in;     // nor are those further than this from the one that a survey is given
    bool aliased;      // the known cells also fit, in part, at other starts
    size_t antennas;   // in a row of samples
    size_t few;        // antennas that a quick correlation uses
    size_t many;       // antennas that a thorough correlation uses
    int64_t frame;     // samples in a frame
    int64_t span;      // samples that a correlation reads
};

struct Correlation {
    const Sample* start;  // of the frame
    float frequency;
    int64_t index;  // in the cycle
};

// The profiles, (count, period), of correlations that use up to `used` antennas. Each sums to 1, or
// to less in silence. `trials`, (count,), says how many independent values each profile rests on.
void measure(const Correlator& correlator, const Correlation* correlations, size_t count,
             size_t used, float* profiles, float* trials);

// Beams are formed within clusters of antennas that neighbour in number. Eight part the widest
// Doppler spectrum into tenths of a spacing, and more would need more samples than prefixes have.
constexpr size_t kCluster = 8;
struct Clusters {
    size_t count, width;
};
// Those that stand for `used` antennas.
Clusters clusters_for(const Correlator& correlator, size_t used);

struct Beam {
    size_t first;  // antenna of its cluster
    std::array<Sample, kCluster> weights{};
    float frequency = 0;  // within half a spacing of 0
    float weight = 1;     // 1 on average; less if it holds only noise, or several frequencies
};

// For the frame at `start`, cluster by cluster: beams that each see as nearly one frequency as can
// be.
std::vector<Beam> find_beams(const Correlator& correlator, const Sample* start, size_t used);

// A bank of matched filters, applied by overlap-save.
struct Scanner {
    std::vector<Sample> filters;  // (block, kFrequencies) spectra
    size_t block;
    size_t cell;   // starts that compete for one peak
    size_t cells;  // in a block; blocks are cell * cells apart
    size_t taps;
    size_t antennas;
    size_t used;
};

// For each cell of `blocks` blocks, the start and the filter that gather the most power in `taps`
// samples. Both outputs are (blocks * cells,).
void scan(const Scanner& scanner, const Sample* samples, size_t blocks, int64_t* starts,
          int32_t* filters);

// out[n][r] = in[n][r] * exp(j 2 pi turns n). `out` may be `in`.
void rotate(const Sample* in, size_t samples, size_t antennas, double turns, Sample* out);

// How unlikely the profile is without a pilot: about -log(probability).
float score(const Correlator& correlator, const float* profile, float trials);

// What correlations of one frame, at kFrequencies frequencies, show.
struct Detection {
    float score;
    float strength;   // the share of the power that the pilot explains, at its best frequency
    int shift;        // how much later the frame begins than expected
    float frequency;  // the centre of the Doppler spectrum
    float tuning;     // where to correlate next: the centre, unless little power is there
    int64_t index;    // in the cycle, as it was given
    std::vector<float> profile;
};

// With `frequency_only`, it has no score, shift or profile.
Detection survey(const Correlator& correlator, const Correlation& centre, size_t used,
                 bool frequency_only = false);

struct Found {
    int64_t start;   // where to cut the frame
    int64_t sample;  // where its earliest echo begins
    double offset;   // the frequency to remove
    double tuning;   // the frequency at which its known cells show best
};

// The timing and frequency of successive frames, averaged. Its state is that of the latest frame.
class Track {
public:
    // Takes in a frame, detected by correlations that expected it at `position`.
    void acquire(const Correlator& correlator, const Detection& detection, int64_t position);

    // Takes in the frames that follow back to back, while their pilots score at least `threshold`
    // and hold no surprise. `samples` begin at `next(correlator)`, and `available` samples
    // may be read.
    // Returns false if it stopped at a frame, and true if it only needs other samples.
    bool follow(const Correlator& correlator, const Sample* samples, int64_t available,
                float threshold, std::vector<Found>& found);

    // Where the next correlation expects its frame.
    int64_t next(const Correlator& correlator) const { return anchor_ + correlator.frame; }

    bool suits(const Correlator& correlator) const {
        return profile_.empty() || profile_.size() == static_cast<size_t>(correlator.period);
    }
    const Found& latest() const { return latest_; }
    float tuning() const { return tuning_; }
    // A place in the cycle whose known cells fit the latest frame.
    int64_t index() const { return index_; }
    // The latest frame's echoes moved, in a way that no change of the channel explains.
    bool slipped() const { return slipped_; }

private:
    // What one frame's profile says, before it is taken in.
    struct Verdict;
    Verdict judge(const Correlator& correlator, const float* profile, bool adjoining) const;
    // Take in the next frame, if its profile, or else a survey of it, is as expected.
    bool accept(const Correlator& correlator, const float* profile);
    bool accept(const Correlator& correlator, const Correlation& correlation, const float* profile,
                float trials, float threshold);
    void update_timing(const Correlator& correlator, const float* profile, const Verdict& verdict);
    void update_frequency(const Correlator& correlator, const Detection& detection);
    void delay_profile(int shift);
    void move_anchor(int shift);

    std::vector<float> profile_;  // averaged; entry `reach` lies at anchor_
    int64_t anchor_ = 0;
    int64_t index_ = 0;
    int64_t age_ = 0;     // frames in profile_
    int64_t steady_ = 0;  // of those, how many lay back to back with unmoved echoes
    int64_t run_ = 0;     // frames followed since the last one was acquired
    int surveys_ = 0;     // in frequency_
    float strength_ = 0;
    float frequency_ = 0;
    float tuning_ = 0;
    bool slipped_ = false;
    Found latest_{};
};

}  // namespace gr::dopplerbeam::sync
