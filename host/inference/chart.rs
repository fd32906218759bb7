//! A drawing of a model's levels and bootstraps.

use super::Model;

/// In pixels: a layer's width, a level's height, and the margins.
const COLUMN: usize = 22;
const LEVEL: usize = 14;
const LEFT: usize = 50;
const TOP: usize = 50;
const BOTTOM: usize = 170;

const LEGEND: [(&str, &str); 3] =
    [("linear layer", "#0072b2"), ("activation or product", "#e69f00"), ("bootstrap", "#009e73")];

impl Model {
    /// An SVG image with a bar for each layer, from the level where it starts down to where it
    /// ends, and a thin one back up for each bootstrap.
    pub fn to_svg(&self) -> String {
        let (layers, depth) = (self.layers(), self.client.context().depth());
        let (width, floor) = ((LEFT + COLUMN * layers.len() + 120).max(520), TOP + LEVEL * depth);
        let bar = |x: usize, y: usize, width: usize, height: usize, colour: &str, title: &str| {
            format!(
                r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{colour}"><title>{title}</title></rect>"#
            )
        };
        let mut parts = vec![
            format!(
                r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{}" font-family="sans-serif" font-size="11">"#,
                floor + BOTTOM
            ),
            r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
            format!(r#"<text x="8" y="{}">levels left</text>"#, TOP - 12),
        ];
        for (index, (what, colour)) in LEGEND.iter().enumerate() {
            let x = LEFT + 150 * index;
            parts.extend([
                bar(x, 10, 10, 10, colour, what),
                format!(r#"<text x="{}" y="19">{what}</text>"#, x + 14),
            ]);
        }
        for level in 0..=depth {
            let y = floor - LEVEL * level;
            parts.push(format!(
                r##"<path d="M{LEFT} {y}h{}" stroke="#ddd"/>"##,
                COLUMN * layers.len()
            ));
            parts.push(format!(
                r#"<text x="{}" y="{}" text-anchor="end">{level}</text>"#,
                LEFT - 6,
                y + 4
            ));
        }
        for (index, layer) in layers.iter().enumerate() {
            let name = layer.name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
            let (x, end) = (LEFT + COLUMN * index, floor - LEVEL * layer.levels_left);
            let (height, colour) =
                (LEVEL * layer.depth, LEGEND[usize::from(layer.kind != "linear")].1);
            parts.push(bar(
                x + 1,
                end.saturating_sub(height),
                COLUMN - 7,
                height,
                colour,
                &format!("{name}: {}", layer.kind),
            ));
            if layer.is_bootstrapped {
                parts.push(bar(x + COLUMN - 5, TOP, 4, end - TOP, LEGEND[2].1, "bootstrap"));
            }
            parts.push(format!(
                r#"<text transform="translate({} {}) rotate(60)">{name}</text>"#,
                x + 4,
                floor + 10
            ));
        }
        parts.join("\n") + "\n</svg>\n"
    }
}
