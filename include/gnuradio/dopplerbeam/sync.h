// Frame synchronisation: finding the pilot, and following its timing and frequency.
//
// Samples are (samples, antennas), row-major. Frequencies are in subcarrier spacings.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dopplerbeam::sync {

using Sample = std::complex<float>;

// Frequencies that a scan or a survey tries at once.
constexpr size_t kFrequencies = 16;

// How a pilot is measured. A "look" takes one window of `weights.size()` samples, and gives the
// power that arrives at each of `period` delays, cyclically: its profile. If the frame begins where
// the look expects it, the echoes lie in the `taps` entries from `reach` on.
struct Pilot {
    std::vector<Sample>
        weights;                // by subcarrier, in FFT order: undo the pilot; 0 where it is empty
    std::vector<int> carriers;  // where weights are not 0, from the lowest frequency up
    int taps;
    int reach;
    int period;
    float max_offset;  // frequencies beyond this are not considered
    size_t antennas;   // in a row of samples
    size_t few;        // antennas that a quick look uses
    size_t many;       // antennas that a thorough look uses
    int64_t frame;     // samples in a frame
};

struct Look {
    const Sample* window;
    float frequency;
};

// The profiles, (count, period), of looks that use up to `used` antennas. Each sums to 1, or to 0
// in silence. `trials`, (count,), says how many independent values each profile rests on.
void measure(const Pilot& pilot, const Look* looks, size_t count, size_t used, float* profiles,
             float* trials);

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
float score(const Pilot& pilot, const float* profile, float trials);

// What looks at one window, at kFrequencies frequencies, show.
struct Sighting {
    float score;
    float strength;        // the share of the power that the pilot explains, at its best frequency
    int shift;             // how much later the frame begins than expected
    float frequency;       // the centre of the Doppler spectrum
    float look_frequency;  // where to look next: the centre, unless little power is there
    std::vector<float> profile;
};

Sighting survey(const Pilot& pilot, const Sample* window, float frequency, size_t used);

struct Found {
    int64_t start;   // where to cut the frame
    int64_t sample;  // where its earliest echo begins
    double offset;   // the frequency to remove
};

// The timing and frequency of successive frames, averaged. Its state is that of the latest frame.
class Track {
public:
    // Takes in a frame, sighted by looks that expected it at `position`.
    void acquire(const Pilot& pilot, const Sighting& sighting, int64_t position);

    // Takes in the frames that follow back to back, while their pilots score at least `threshold`
    // and hold no surprise. `window` is that of a look at `next(pilot)`, and `available` samples
    // may be read from it on.
    // Returns false if it stopped at a frame, and true if it only needs other samples.
    bool follow(const Pilot& pilot, const Sample* window, int64_t available, float threshold,
                std::vector<Found>& found);

    // Where the next look expects its frame.
    int64_t next(const Pilot& pilot) const { return anchor_ + pilot.frame; }

    bool suits(const Pilot& pilot) const {
        return profile_.empty() || profile_.size() == static_cast<size_t>(pilot.period);
    }
    const Found& latest() const { return latest_; }
    float look_frequency() const { return look_frequency_; }
    // The latest frame's echoes moved, in a way that no change of the channel explains.
    bool slipped() const { return slipped_; }

private:
    // What one frame's profile says, before it is taken in.
    struct Verdict;
    Verdict judge(const Pilot& pilot, const float* profile, bool adjoining) const;
    // Take in the next frame, if its profile, or else a survey of its window, is as expected.
    bool accept(const Pilot& pilot, const float* profile);
    bool accept(const Pilot& pilot, const Look& look, const float* profile, float trials,
                float threshold);
    void update_timing(const Pilot& pilot, const float* profile, const Verdict& verdict);
    void update_frequency(const Pilot& pilot, const Sighting& sighting);
    void delay_profile(int shift);
    void move_anchor(int shift);

    std::vector<float> profile_;  // averaged; entry `reach` lies at anchor_
    int64_t anchor_ = 0;
    int64_t age_ = 0;     // frames in profile_
    int64_t steady_ = 0;  // of those, how many lay back to back with unmoved echoes
    int64_t run_ = 0;     // frames followed since the last one was acquired
    int surveys_ = 0;     // in frequency_
    float strength_ = 0;
    float frequency_ = 0;
    float look_frequency_ = 0;
    bool slipped_ = false;
    Found latest_{};
};

}  // namespace gr::dopplerbeam::sync
