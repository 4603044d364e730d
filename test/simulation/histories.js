// The histories that fast-check draws from a plan: a set-up, and steps.
import fc from 'fast-check';
import { HOSTS } from './hosts.js';

/** `without` names steps that no history has. */
export function histories(plan, without) {
  const step = fc.oneof(
    ...Object.entries(plan.steps)
      .filter(([name]) => !without.includes(name))
      .map(([name, [weight, input]]) => ({
        weight,
        arbitrary: fc.record({ do: fc.constant(name), ...input }),
      })),
  );
  return fc
    .record({
      setUp: fc.record(plan.setUp),
      first: fc.subarray(HOSTS, { minLength: 1 }),
      firstOptions: fc.record(plan.firstOptions),
      leftOut: fc.subarray(plan.faults),
      steps: fc.array(step, { maxLength: plan.length, size: 'max' }),
      recovers: fc.constantFrom(false, false, false, true),
    })
    .map(({ setUp, first, firstOptions, leftOut, steps, recovers }) => ({
      setUp,
      steps: [
        ...first.map((host) => ({ do: 'start', on: host, ...firstOptions })),
        ...steps.filter((each) => !leftOut.includes(each.do)),
        ...(recovers ? [{ do: 'recover' }] : []),
      ],
    }));
}
