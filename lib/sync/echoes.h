// Where the echoes of a delay profile lie. A shift counts samples from where the correlation
// expected them.
#pragma once

#include <gnuradio/dopplerbeam/sync.h>

namespace gr::dopplerbeam::sync {

// The `width` neighbouring delays, within reach, that hold the most power.
struct Gathering {
    int shift;
    float share;
};
Gathering gather(const Correlator& correlator, const float* profile, int width);

// The part of `share`, gathered in the pilot's taps, that chance does not explain: at most 1.
float strength(const Correlator& correlator, float share);

struct Shifts {
    int low, high;
    bool holds(int shift) const { return low <= shift && shift <= high; }
};

// The power that stands out from a profile's floor. The profile must outlive it.
class Echoes {
public:
    Echoes(const Correlator& correlator, const float* profile);

    // The shifts at which the taps lose no more than this, against the best one.
    Shifts plateau(float deviations, float share) const;
    // Where the taps are best put.
    int placement() const;
    // The first echo from `shift` on that is not a later one's precursor.
    int earliest(int shift) const;
    // Whether one echo holds most of the power, and weak ones fill the taps from `shift` to their
    // end.
    bool has_long_tail(int shift) const;
    // From 0 to 1: how alike the echoes are to the `usual` ones, if these lie `shift` later.
    float likeness(const Echoes& usual, int shift) const;
    // How much later than the `usual` echoes these lie. With `steady`, 0 unless there is no doubt.
    int alignment(const Echoes& usual, bool steady) const;

private:
    const Correlator& correlator_;
    const float* profile_;
    int strongest_;
    float floor_, deviation_;
    float sure_;                // in power_, beyond which an echo is no ghost
    std::vector<float> power_;  // by delay, from -reach
    std::vector<float> held_;   // in the taps, by shift, from -reach
    size_t best_;               // in held_
};

}  // namespace gr::dopplerbeam::sync
