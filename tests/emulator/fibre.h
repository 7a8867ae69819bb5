// A stack of its own, so that a kernel's thread can stop at a barrier while the others catch up.
#pragma once

#include <ucontext.h>

#include <memory>

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/common_interface_defs.h>
#endif

namespace emulator {

class Fibre {
 public:
  Fibre() = default;  // stands for the caller's own stack

  // `body` must call arrive() first, and never return.
  explicit Fibre(void (*body)())
      : stack_(new char[kStackBytes]), bottom_(stack_.get()), size_(kStackBytes) {
    getcontext(&context_);
    context_.uc_stack.ss_sp = stack_.get();
    context_.uc_stack.ss_size = kStackBytes;
    makecontext(&context_, body, 0);
  }

  // swapcontext makes a system call, so it only starts a fibre. Later switches just jump.
  __attribute__((noinline, no_sanitize("address"))) void switch_to(Fibre& next) {
    started_ = true;
    previous_ = this;
#if defined(__SANITIZE_ADDRESS__)
    __sanitizer_start_switch_fiber(&fake_stack_, next.bottom_, next.size_);
#endif
    if (__builtin_setjmp(jump_) == 0) next.enter();
    arrive();
  }

  __attribute__((no_sanitize("address"))) void arrive() {
#if defined(__SANITIZE_ADDRESS__)
    __sanitizer_finish_switch_fiber(fake_stack_, &previous_->bottom_, &previous_->size_);
#endif
  }

 private:
  static constexpr size_t kStackBytes = 128 << 10;

  __attribute__((noinline, no_sanitize("address"))) void enter() {
    if (!started_) setcontext(&context_);
    __builtin_longjmp(jump_, 1);
  }

  static inline Fibre* previous_ = nullptr;
  std::unique_ptr<char[]> stack_;
  const void* bottom_ = nullptr;
  size_t size_ = 0;
  void* fake_stack_ = nullptr;
  ucontext_t context_;
  void* jump_[5];
  bool started_ = false;
};

}  // namespace emulator
