// What a plan asks of a back end.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "core/pass.h"
#include "core/pointwise.h"
#include "core/pool.h"

namespace torchdwt {

// Where work runs: on threads of the host, or on a stream of a device.
struct Executor {
  Pool pool;
  void* stream = nullptr;
};

// Passes that a back end has made ready. Calls may run at once, so running changes nothing in it.
class Kernel {
 public:
  virtual ~Kernel() = default;

  // The bytes of scratch that it needs. A kernel never allocates: by the time it runs, an earlier
  // one may have overwritten the caller's only copy.
  virtual int64_t workspace() const = 0;

  // The bytes of the tables that it holds, where they grow with the filters or the signal.
  virtual int64_t table_bytes() const { return 0; }

  // `addresses` has an entry for each pass. The workspace is aligned to 64 bytes, and not cleared.
  virtual void run(const Addresses* addresses, char* workspace, const Executor& executor) const = 0;
};

constexpr size_t kMaxChain = 16;  // passes in one kernel

struct Limits {
  // Threads of the host. A correlation's tensor has a [2][length] row for each.
  int64_t threads;
  // If not 0, the batch is cut into blocks of about this size, and each goes through every pass
  // before the next starts, so that it stays in cache.
  int64_t block_bytes;
  // The largest approximation of one batch entry that a packed transform keeps in scratch. A
  // larger one goes to its place in the output, and the coarser levels run in place there.
  int64_t largest_temporary;
  // The rows of a temporary start at multiples of this many bytes.
  int64_t row_alignment;
  // Whether to offer it passes of integers along two axes. Their steps round, so it must analyse
  // the outer axis first, and synthesise it last.
  bool fuses_integers = false;
  size_t longest_chain = 1;  // of levels in one kernel
};

class Backend {
 public:
  virtual ~Backend() = default;

  virtual Limits limits() const = 0;

  // Whether one kernel should take all the axes of this pass, which has two or three.
  // If not, the plan splits off the outermost and asks again.
  virtual bool fuses(const Pass& pass) const = 0;

  // Whether its kernel for this pass can do the pass's epilogue too.
  virtual bool takes_epilogue(const Pass&) const { return false; }

  // How many of these passes, from the first, one kernel should take. They are consecutive levels,
  // and each writes an approximation that only the next reads. Approximations
  // inside a kernel's chain get no memory, and their addresses are null.
  virtual size_t chains(std::span<const Pass>) const { return 1; }

  // `threads` is how many the kernel will be given.
  virtual std::unique_ptr<Kernel> prepare(std::vector<Pass> chain, int64_t threads) const = 0;

  // At most kMaxChain passes, which do not depend on each other.
  virtual std::unique_ptr<Kernel> prepare_pointwise(std::vector<Elementwise> passes,
                                                    int64_t threads) const = 0;
};

}  // namespace torchdwt
