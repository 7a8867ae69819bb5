# Reads a demangled ARM64 disassembly of the CPU engine, and counts the floating-point arithmetic
# of its inner loops, which are the instances of `Baseline::compiled` in csrc/cpu/isa.h.
# Fails if a loop has only scalar arithmetic. Some is expected: it finishes a row's last columns.

/^[0-9a-f]+ <.*>:$/ {
  loop = match($0, /^[^(]*Baseline::compiled<&/) ? substr($0, RLENGTH + 1) : ""
  gsub(/torchdwt::(cpu::)?/, "", loop)
}
loop && /\tf(mla|mls|mul|add|sub)\tv[0-9]+\.(4s|2d)/ { neon[loop]++; seen[loop] }
loop && /\tf(n?madd|n?msub|mul|add|sub)\t[sd][0-9]/ { scalar[loop]++; seen[loop] }

END {
  for (loop in seen) {
    template = substr(loop, 1, index(loop, "<") - 1)
    instances[template]++
    all_neon[template] += neon[loop]
    all_scalar[template] += scalar[loop]
    found = 1
    if (!neon[loop]) {
      print "no NEON in " loop
      failed = 1
    }
  }
  for (template in instances) {
    printf "%-16s %3d loops, %5d NEON and %4d scalar instructions\n", template,
      instances[template], all_neon[template], all_scalar[template]
  }
  if (!found) print "no inner loop was found"
  exit failed || !found
}
