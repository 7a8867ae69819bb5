// The few spellings that differ between compilers.
#pragma once

#if defined(__GNUC__)
#define TORCHDWT_NOINLINE __attribute__((noinline))
#else
#define TORCHDWT_NOINLINE __declspec(noinline)
#endif

#if defined(__CUDACC__)
#define TORCHDWT_INLINE __host__ __device__ __forceinline__
#define TORCHDWT_UNROLL _Pragma("unroll")
#elif defined(__GNUC__)
#define TORCHDWT_INLINE inline __attribute__((always_inline))
#define TORCHDWT_UNROLL _Pragma("GCC unroll 16")
#else
#define TORCHDWT_INLINE __forceinline
#define TORCHDWT_UNROLL
#endif
