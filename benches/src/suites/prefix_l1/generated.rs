//! A corpus that needs no files: common words in random order, the first in each list most often.

use fastrand::Rng;
use serde_json::{Map, json};

use super::corpus::{Corpus, Pool};

const POOL_BYTES: usize = 96 * 1024;

const ENGLISH: &str = "the to and you a of I in that is for will your with as be it on should are \
    this not or an my act want only answer provide can from about each when first write any by use \
    request user which their help based explain have make information need all other such more \
    questions do if reply text into how give advice language following create include ensure must \
    different words research understand customer develop story people code suggest they short \
    example without between strategies relevant instructions accurate explanations improve topic \
    important experience describe techniques response sentence knowledge someone before clear \
    recommendations account context available professional don't summary analysis details 10 2024 \
    policy translate audience step-by-step appropriate conversation requirements database friendly \
    JavaScript troubleshooting itinerary refund API persuasive mathematician Kubernetes etymology";
const CHINESE: &str = "的 是 在 我们 一个 和 有 不 可以 问题 请 你 用户 回答 这 时间 如果 需要 工作 使用 \
    没有 因为 内容 提供 系统 重要 发展 方法 信息 根据 简单 说明 例子 服务 文章 翻译 建议 准确 历史 数据";
const THAI: &str = "ที่ การ และ ใน เป็น ของ มี ได้ ให้ ไม่ ความ จะ คุณ กับ ว่า คำถาม ตอบ ผู้ใช้ ข้อมูล ต้อง \
    ภาษา ทำงาน เวลา ระบบ อธิบาย สำคัญ ตัวอย่าง บริการ ถูกต้อง แนะนำ";
const HINDI: &str = "के है में की और से को का एक यह आप पर लिए नहीं करें हैं प्रश्न उत्तर जानकारी समय \
    भाषा काम सकते चाहिए उदाहरण सेवा सही सुझाव महत्वपूर्ण उपयोगकर्ता";
const RUSSIAN: &str = "и в не на что с вы по это как для к из ответ вопрос если только можно время \
    нужно пользователь работа язык система пример данные объясните точно важно информация";

pub(super) fn corpus() -> Corpus {
    let mut rng = Rng::with_seed(1);
    let english = Language::new(ENGLISH, " ", ", ", ". ");
    let scripts = [
        Language::new(CHINESE, "", "，", "。"),
        Language::new(THAI, "", " ", " "),
        Language::new(HINDI, " ", ", ", "। "),
        Language::new(RUSSIAN, " ", ", ", ". "),
    ];
    Corpus {
        name: "generated",
        prose: pool(|| english.paragraph(&mut rng)),
        questions: pool(|| english.paragraph(&mut rng)),
        answers: pool(|| english.paragraph(&mut rng)),
        tools: pool(|| english.tool(&mut rng)),
        scripts: scripts.iter().map(|script| pool(|| script.paragraph(&mut rng))).collect(),
        code: pool(|| english.statement(&mut rng)),
    }
}

fn pool(mut line: impl FnMut() -> String) -> Pool {
    let mut text = String::new();
    while text.len() < POOL_BYTES {
        text += &line();
        text.push('\n');
    }
    Pool::new(text).expect("it has lines")
}

struct Language {
    words: Vec<&'static str>,
    space: &'static str,
    comma: &'static str,
    stop: &'static str,
}

impl Language {
    fn new(
        words: &'static str,
        space: &'static str,
        comma: &'static str,
        stop: &'static str,
    ) -> Self {
        Self { words: words.split(' ').collect(), space, comma, stop }
    }

    fn words(&self, rng: &mut Rng, count: usize, between: &str) -> String {
        let word = |_| self.words[(rng.f64().powi(2) * self.words.len() as f64) as usize];
        (0..count).map(word).collect::<Vec<_>>().join(between)
    }

    fn sentence(&self, rng: &mut Rng) -> String {
        let clauses = (0..rng.usize(1..3)).map(|_| {
            let count = rng.usize(4..12);
            self.words(rng, count, self.space)
        });
        clauses.collect::<Vec<_>>().join(self.comma) + self.stop
    }

    fn paragraph(&self, rng: &mut Rng) -> String {
        let sentences: String = (0..rng.usize(2..7)).map(|_| self.sentence(rng)).collect();
        sentences.trim_end().into()
    }

    fn statement(&self, rng: &mut Rng) -> String {
        let indent = "    ".repeat(rng.usize(..4));
        let [variable, function] = [(); 2].map(|()| self.words(rng, 2, "_"));
        format!("{indent}{variable} = {function}({}, {})", self.words(rng, 2, ", "), rng.u8(..))
    }

    fn tool(&self, rng: &mut Rng) -> String {
        let parameter = |_| {
            let kind = rng.choice(["string", "integer", "boolean"]);
            (self.words(rng, 2, "_"), json!({"type": kind, "description": self.sentence(rng)}))
        };
        let properties: Map<_, _> = (0..3).map(parameter).collect();
        let parameters = json!({"type": "object", "properties": properties});
        let (name, description) = (self.words(rng, 3, "_"), self.sentence(rng));
        json!({"name": name, "description": description, "parameters": parameters}).to_string()
    }
}
