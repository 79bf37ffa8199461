import { lifetimes } from './lifetimes.mjs';
import { limits, linuxLimits } from './limits.mjs';
import { oomCases } from './oom-cases.mjs';
import { runContract } from './suite.js';

// The slack allows for a busy machine. How close the sentinel really holds a limit is measured in bench/.
runContract('procfs', 48, lifetimes, limits, linuxLimits, oomCases);
