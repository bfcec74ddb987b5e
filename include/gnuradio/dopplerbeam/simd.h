// Which instruction set the kernels run on.
#pragma once

#include <string>
#include <vector>

namespace gr::dopplerbeam {

// The sets that are both compiled in and present on this processor, best first.
std::vector<std::string> instruction_sets();

// The set that kernels dispatch to now.
std::string instruction_set();

// Makes every kernel in the process use one set, or the best again if `name` is empty.
// Not safe while a kernel runs. Throws std::invalid_argument for a set that is not available.
void use_instruction_set(const std::string& name);

}  // namespace gr::dopplerbeam
