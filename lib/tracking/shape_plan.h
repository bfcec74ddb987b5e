// The tables of the kernel that works on shapes.
#pragma once

#include "tracking/plan.h"

namespace gr::dopplerbeam::tracking {

// Channels are (modes or shapes, taps). A "link" takes one basis to another: it is a complex
// (to, from) matrix as (2 to, 2 from) floats, which multiplies a Matrix's rows of parts.
struct ShapePlan final : Plan {
    // Samples of a shape that lie side by side.
    static constexpr size_t kRun = kMaxLanes;

    ShapePlan(const Settings& settings, const Tables& tables, const ShapeTables& own);
    void track(const Format& format, const Batch& batch, const Results& results,
               std::atomic<size_t>& next, std::vector<float>& store) const override;

    const float* gram(size_t weighting) const { return grams + weighting * 4 * count * count; }

    const size_t count, identity;
    float* shapes;                    // (subcarriers / kRun, count, antennas, 2, kRun)
    float* weights;                   // (weightings, antennas)
    float* responses;                 // (taps, subcarriers)
    float *wiener, *fresh, *damping;  // (windows, modes, padded(taps))
    float* grams;                     // (weightings) links
    // (beams, columns) each, by which beams are multiplied to give: each window's modes, the
    // shapes, the shapes of the beams times their cosines, and the beams.
    std::vector<std::vector<Complex>> bases;

private:
    std::vector<float> store_;
};

// The links from the windows' modes, each made when it is first needed.
class Links {
public:
    // Counted from the end of the windows in ShapePlan::bases.
    enum Target : size_t { kShapes, kSlopes, kBeams };

    // Keeps the links if they are this plan's.
    void use(const ShapePlan& plan);
    // To another window's modes, `lag` symbols' bodies after this one's last symbol.
    const float* between(size_t window, size_t basis, float lag) {
        for (const Link& link : links_[window]) {
            if (link.basis == basis && link.lag == lag) return link.values.data();
        }
        return add(window, basis, lag);
    }
    const float* to(Target target, size_t window, float lag) {
        return between(window, plan_->windows + target, lag);
    }

private:
    struct Link {
        size_t basis;
        float lag;
        std::vector<float> values;
    };

    const float* add(size_t window, size_t basis, float lag);

    const ShapePlan* plan_ = nullptr;
    size_t identity_ = 0;
    std::vector<std::vector<Link>> links_;
};

}  // namespace gr::dopplerbeam::tracking
