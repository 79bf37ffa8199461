export type { ContractCase, ContractOptions } from './contract.js';
export { oomContract } from './oom-contract.js';
export { schedContract } from './sched-contract.js';
export { simulate } from './simulate.js';
export type { Action, Scenario, ScriptedTask, Simulation, Step, TaskOutcome } from './types.js';
