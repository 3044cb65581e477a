const ROW = 21
const LEFT = 350
const UNIT = 130
const LONGEST = 3.2
const TOP = 50

const escaped = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;')

/** A bar for each result's speed relative to its peer, as SVG. */
export function drawChart(results) {
  const [width, height] = [LEFT + UNIT * LONGEST + 70, TOP + ROW * results.length + 14]
  const bars = results.map(({ title, peer, ratio }, place) => {
    const [y, length] = [TOP + place * ROW, Math.round(Math.min(ratio, LONGEST) * UNIT)]
    return `<text x="${LEFT - 8}" y="${y + 12}" text-anchor="end">${escaped(`${title} vs ${peer.name}`)}</text>
<rect x="${LEFT}" y="${y}" width="${length}" height="${ROW - 6}" fill="${ratio >= 1 ? '#2a7ab0' : '#c8553d'}"/>
<text x="${LEFT + Math.max(length, UNIT) + 6}" y="${y + 12}">${ratio.toFixed(2)}×</text>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="22" font-size="14" font-weight="bold">How many times as fast rwchain is (bars stop at ${LONGEST}×)</text>
${bars.join('\n')}
<path d="M${LEFT + UNIT} ${TOP - 4}V${height - 12}" stroke="#222" stroke-dasharray="3 3"/>
<text x="${LEFT + UNIT}" y="${TOP - 9}" text-anchor="middle">as fast as the peer</text>
</svg>
`
}
