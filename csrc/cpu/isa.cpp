// Finds the instruction set to run.
#include "cpu/isa.h"

#include <algorithm>
#include <cstdlib>
#include <string_view>

#include "core/require.h"
#include "cpu/loops.h"

#if defined(TORCHDWT_X86)
#include <cpuid.h>
#endif

namespace torchdwt::cpu {
namespace {

constexpr const char* kIsaNames[] = {"baseline", "avx2", "avx512"};

#if defined(TORCHDWT_X86)

bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

// Asks the processor itself, because in zig's runtime __builtin_cpu_supports is always false.
IsaLevel best_level() {
  unsigned eax = 0, ebx = 0, ecx = 0, edx = 0;
  __get_cpuid(1, &eax, &ebx, &ecx, &edx);
  if (!has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA | bit_F16C)) return IsaLevel::baseline;

  // The registers that the operating system saves when it switches threads.
  constexpr unsigned kYmm = 0x06, kZmm = 0xe6;
  unsigned saved = 0;
  asm volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));

  const bool answered = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx);
  if (!answered || !has_all(ebx, bit_AVX2) || !has_all(saved, kYmm)) return IsaLevel::baseline;
  const bool wide = has_all(ebx, bit_AVX512F | bit_AVX512VL | bit_AVX512BW | bit_AVX512DQ);
  return wide && has_all(saved, kZmm) ? IsaLevel::avx512 : IsaLevel::avx2;
}

#else

IsaLevel best_level() { return IsaLevel::baseline; }

#endif

IsaLevel capped_level() {
  const char* cap = std::getenv("TORCHDWT_ISA");
  if (!cap || !*cap) return best_level();
  const auto name = std::ranges::find(kIsaNames, std::string_view(cap));
  require(name != std::end(kIsaNames), "TORCHDWT_ISA must be baseline, avx2 or avx512");
  return std::min(static_cast<IsaLevel>(name - kIsaNames), best_level());
}

}  // namespace

IsaLevel isa_level() {
  static const IsaLevel chosen = capped_level();
  return chosen;
}

const char* instruction_set() { return kIsaNames[static_cast<int>(isa_level())]; }

}  // namespace torchdwt::cpu
