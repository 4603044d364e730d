import type { Rate, Rates } from './report.js';

const [PANEL, LABEL, BAR, ROW, COLUMNS] = [400, 150, 190, 17, 2];

function panel(title: string, row: Record<string, Rate>): string {
  const rates = Object.entries(row).map(([name, { median }]) => ({ name, rate: median }));
  const top = Math.max(...rates.map(({ rate }) => rate));
  const bars = rates
    .sort((a, b) => b.rate - a.rate)
    .map(({ name, rate }, index) => {
      const [y, width] = [ROW * (index + 1), Math.round((BAR * rate) / top)];
      const fill = name === 'ours' ? '#d9480f' : /^(open|empty)/.test(name) ? '#495057' : '#adb5bd';
      return (
        `<text x="${LABEL - 6}" y="${y + 11}" text-anchor="end">${name}</text>` +
        `<rect x="${LABEL}" y="${y}" width="${width}" height="${ROW - 3}" fill="${fill}"/>` +
        `<text x="${LABEL + width + 4}" y="${y + 11}">${Math.round(rate).toLocaleString('en')}</text>`
      );
    });
  return `<text x="${LABEL}" y="10" font-weight="bold">${title}</text>${bars.join('')}`;
}

/** Requests a second as SVG, one panel of bars for each case. */
export function chart(cases: Rates): string {
  const height =
    ROW * (2 + Math.max(...Object.values(cases).map((each) => Object.keys(each).length)));
  const panels = Object.entries(cases).map(([title, row], index) => {
    const [x, y] = [PANEL * (index % COLUMNS), 12 + height * Math.floor(index / COLUMNS)];
    return `<g transform="translate(${x} ${y})">${panel(title, row)}</g>`;
  });
  const size = `width="${PANEL * COLUMNS}" height="${12 + height * Math.ceil(panels.length / COLUMNS)}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="11">
<rect ${size} fill="#fff"/>\n${panels.join('\n')}\n</svg>\n`;
}
