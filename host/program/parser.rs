//! Turns a program into a flat list of steps for a stack machine.
//!
//! There is no tree, so a long chain of terms costs no recursion here, in the machine or in a drop.

use std::collections::HashMap;

use super::code::{Action, Code, MatrixRole, Operator, Statement, Step, SyntaxError};
use super::lexer::{Lexer, Token};
use super::signatures::Function;
use crate::text::excerpt;

/// Python's own limit on nested brackets.
const MAX_NESTING: usize = 200;
/// Names, numbers and operations in a program.
const MAX_STEPS: usize = 2_000_000;
const MAX_NAMES: usize = 250_000;
const KEYWORDS: [&str; 11] =
    ["def", "elif", "else", "for", "from", "if", "import", "lambda", "print", "return", "while"];

type Parsed<T = ()> = Result<T, SyntaxError>;

pub(super) fn parse(text: &str) -> Parsed<Code> {
    let mut lexer = Lexer::new(text);
    let (token, at) = lexer.next()?;
    let mut parser =
        Parser { lexer, token, at, nesting: 0, slots: HashMap::new(), code: Code::default() };
    let (mut line, mut counted) = (1, 0);
    while parser.token != Token::FileEnd {
        if matches!(parser.token, Token::LineEnd | Token::Symbol(";")) {
            parser.advance()?;
            continue;
        }
        line += text[counted..parser.at].bytes().filter(|&byte| byte == b'\n').count();
        counted = parser.at;
        let start = parser.code.steps.len();
        parser.statement()?;
        parser.code.statements.push(Statement { line, steps: start..parser.code.steps.len() });
    }
    parser.code.slots = parser.slots.into_iter().map(|(name, slot)| (name.into(), slot)).collect();
    Ok(parser.code)
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    /// Where `token` starts.
    at: usize,
    nesting: usize,
    slots: HashMap<&'a str, usize>,
    code: Code,
}

impl<'a> Parser<'a> {
    fn advance(&mut self) -> Parsed {
        (self.token, self.at) = self.lexer.next()?;
        Ok(())
    }

    /// Passes over `symbol` if it comes next.
    fn eat(&mut self, symbol: &'static str) -> Parsed<bool> {
        let found = self.token == Token::Symbol(symbol);
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    fn expected(&self, what: &str) -> SyntaxError {
        let hint = match self.token {
            Token::Symbol("=") if self.nesting > 0 => ": arguments go by position",
            Token::Name(name) if KEYWORDS.contains(&name) => ": there is no control flow",
            _ => "",
        };
        let found = self.token.describe();
        SyntaxError { at: self.at, message: format!("expected {what}, found {found}{hint}") }
    }

    fn emit(&mut self, action: Action, at: usize) -> Parsed {
        self.check_length(1)?;
        self.code.steps.push(Step { action, at });
        Ok(())
    }

    fn check_length(&self, more: usize) -> Parsed {
        if self.code.steps.len() + more <= MAX_STEPS {
            return Ok(());
        }
        let message = format!("a program is limited to {MAX_STEPS} names, numbers and operations");
        Err(SyntaxError { at: self.at, message })
    }

    fn slot(&mut self, name: &'a str, at: usize) -> Parsed<usize> {
        let next = self.slots.len();
        match *self.slots.entry(name).or_insert(next) {
            MAX_NAMES => {
                let message = format!("a program is limited to {MAX_NAMES} different names");
                Err(SyntaxError { at, message })
            }
            slot => Ok(slot),
        }
    }

    fn statement(&mut self) -> Parsed {
        let (targets, unpacks) = self.targets()?;
        let at = self.at;
        let update = match self.token {
            Token::Symbol("=") => None,
            Token::Symbol("+=") if !unpacks => Some(Operator::Add),
            Token::Symbol("-=") if !unpacks => Some(Operator::Subtract),
            Token::Symbol("*=") if !unpacks => Some(Operator::Multiply),
            Token::Symbol("/=") if !unpacks => Some(Operator::Divide),
            _ => return Err(self.expected("`=`, as each statement is an assignment")),
        };
        self.advance()?;
        if let Some(operator) = update {
            self.emit(Action::Load(targets[0].0), targets[0].1)?;
            self.sum()?;
            self.emit(Action::Binary(operator), at)?;
        } else {
            self.tuple()?;
        }
        if unpacks {
            self.emit(Action::Unpack(targets.len()), at)?;
        }
        for (slot, at) in targets {
            self.emit(Action::Store { slot, read_later: true }, at)?;
        }
        if self.at_statement_end() { Ok(()) } else { Err(self.expected("the end of the line")) }
    }

    fn at_statement_end(&self) -> bool {
        matches!(self.token, Token::LineEnd | Token::FileEnd | Token::Symbol(";"))
    }

    /// The slot and position of each name left of `=`, and whether they take a list apart.
    fn targets(&mut self) -> Parsed<(Vec<(usize, usize)>, bool)> {
        let close = match self.token {
            Token::Symbol("(") => Some(")"),
            Token::Symbol("[") => Some("]"),
            _ => None,
        };
        if close.is_some() {
            self.advance()?;
        }
        let (mut targets, mut unpacks) = (Vec::new(), close == Some("]"));
        while let Token::Name(name) = self.token
            && !KEYWORDS.contains(&name)
        {
            targets.push((self.slot(name, self.at)?, self.at));
            self.check_length(targets.len())?;
            self.advance()?;
            if !self.eat(",")? {
                break;
            }
            unpacks = true;
        }
        match close {
            _ if targets.is_empty() => Err(self.expected("a name to assign to")),
            Some(close) if !self.eat(close)? => Err(self.expected(&format!("`{close}`"))),
            _ => Ok((targets, unpacks)),
        }
    }

    /// An expression, or several with commas and no brackets.
    fn tuple(&mut self) -> Parsed {
        let (at, mut count, mut comma) = (self.at, 1, false);
        self.sum()?;
        while self.eat(",")? {
            comma = true;
            if self.at_statement_end() {
                break;
            }
            self.sum()?;
            count += 1;
        }
        if comma { self.emit(Action::List(count), at) } else { Ok(()) }
    }

    fn sum(&mut self) -> Parsed {
        self.chain(&[("+", Operator::Add), ("-", Operator::Subtract)], Self::product)
    }

    fn product(&mut self) -> Parsed {
        let operators =
            [("*", Operator::Multiply), ("/", Operator::Divide), ("@", Operator::MatrixMultiply)];
        self.chain(&operators, Self::signed)
    }

    /// Operands joined from the left by operators of one precedence.
    fn chain(
        &mut self,
        operators: &[(&'static str, Operator)],
        operand: fn(&mut Self) -> Parsed,
    ) -> Parsed {
        let first_step = self.code.steps.len();
        operand(self)?;
        while let Some(&(_, operator)) = operators.iter().find(|o| self.token == Token::Symbol(o.0))
        {
            let at = self.at;
            if operator == Operator::MatrixMultiply && self.code.steps.len() == first_step + 1 {
                self.code.matrix_loads.entry(first_step).or_insert(MatrixRole::Likely);
            }
            self.advance()?;
            operand(self)?;
            self.emit(Action::Binary(operator), at)?;
        }
        Ok(())
    }

    /// Every recursion passes through here.
    fn signed(&mut self) -> Parsed {
        let at = self.at;
        if self.nesting > MAX_NESTING {
            let message = format!("nesting is limited to {MAX_NESTING}: name a part of this");
            return Err(SyntaxError { at, message });
        }
        self.nesting += 1;
        if self.eat("-")? {
            self.signed()?;
            self.emit(Action::Negate, at)?;
        } else if self.eat("+")? {
            self.signed()?;
        } else {
            self.power()?;
        }
        self.nesting -= 1;
        Ok(())
    }

    fn power(&mut self) -> Parsed {
        self.atom()?;
        while self.token == Token::Symbol("[") {
            let at = self.at;
            if self.items("]")? != (1, false) {
                return Err(SyntaxError { at, message: "an index is one whole number".into() });
            }
            self.emit(Action::Index, at)?;
        }
        let at = self.at;
        if self.eat("**")? {
            self.signed()?;
            self.emit(Action::Binary(Operator::Power), at)?;
        }
        Ok(())
    }

    fn atom(&mut self) -> Parsed {
        let at = self.at;
        let action = match self.token {
            Token::Integer(value) => self.advance().map(|()| Action::Integer(value))?,
            Token::Real(value) => self.advance().map(|()| Action::Real(value))?,
            Token::Imaginary(value) => self.advance().map(|()| Action::Imaginary(value))?,
            Token::Symbol("[") => Action::List(self.items("]")?.0),
            Token::Symbol("(") => match self.items(")")? {
                (1, false) => return Ok(()),
                (count, _) => Action::List(count),
            },
            Token::Name(name) if !KEYWORDS.contains(&name) => {
                self.advance()?;
                if self.token == Token::Symbol("(") {
                    self.call(name, at)?
                } else {
                    Action::Load(self.slot(name, at)?)
                }
            }
            _ => return Err(self.expected("a name, a number or a bracket")),
        };
        self.emit(action, at)
    }

    fn call(&mut self, name: &str, at: usize) -> Parsed<Action> {
        let Some(function) = Function::named(name) else {
            let known = Function::names().join(", ");
            let message = format!("unknown function {}; the functions are {known}", excerpt(name));
            return Err(SyntaxError { at, message });
        };
        let first_step = self.code.steps.len();
        let (count, _) = self.items(")")?;
        function.check_arguments(count).map_err(|message| SyntaxError { at, message })?;
        if function == Function::Matvec {
            self.code.matrix_loads.insert(first_step, MatrixRole::Certain);
        }
        Ok(Action::Call(function, count as u8))
    }

    /// The expressions from an opening bracket to `close`: how many, and whether there is a comma.
    fn items(&mut self, close: &'static str) -> Parsed<(usize, bool)> {
        let (open, mut count, mut comma) = (self.at, 0, false);
        self.advance()?;
        let mut separated = true;
        while !self.eat(close)? {
            if self.token == Token::FileEnd {
                return Err(SyntaxError {
                    at: open,
                    message: format!("this bracket has no `{close}`"),
                });
            }
            if !separated {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
            self.sum()?;
            count += 1;
            separated = self.eat(",")?;
            comma |= separated;
        }
        Ok((count, comma))
    }
}
