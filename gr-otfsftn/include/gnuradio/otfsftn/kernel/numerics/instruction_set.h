// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <string>
#include <vector>

namespace gr::otfsftn::kernel
{

/// The instruction sets that this build and this processor share, best first.
std::vector<std::string> instruction_sets();

/// The instruction set that the kernels run on.
std::string instruction_set();

/// Runs all kernels on one of instruction_sets(). Call it while no kernel runs.
void use_instruction_set(const std::string& name);

} // namespace gr::otfsftn::kernel
