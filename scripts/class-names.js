/**
 * TypeScript names a decorated class twice, and esbuild would rename the inner name, which Nest shows
 * in its logs. Its own keepNames prevents that, but costs a call each time that a function is made.
 */
export const keepClassNames = (code) =>
  code.replace(/^let (\w+) = (\w+ = )?class \1\b/gm, 'let $1 = class');
