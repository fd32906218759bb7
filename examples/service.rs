//! A server that four threads share, for two clients whom it knows by their bytes alone.
//!
//! Nothing touches a file, and the server never sees a secret key. Channels stand for the network.

use std::sync::{Mutex, mpsc};
use std::thread;

use ferrofhe::plan::Planner;
use ferrofhe::program::{Inputs, Program};
use ferrofhe::{
    Ciphertext, Context, Device, EvalKeys, Evaluator, Format, KeySet, Parameters, Result, SecretKey,
};

/// The price of a basket, with tax. The server keeps its prices to itself.
const PROGRAM: &str = "total = compress(prices @ quantities * 1.2)";
const PRICES: [f64; 4] = [2.49, 899.0, 15.75, 120_000.0];
const WORKERS: usize = 4;

enum Request {
    AddKeys(Vec<u8>),
    Price(Vec<u8>),
    RemoveKeys(String),
}

/// A request, and where its answer goes.
type Call = (Request, mpsc::Sender<Result<Vec<u8>>>);

struct Server {
    eval: Evaluator,
    program: Program,
    /// Made once, so that every request shares the encoded prices.
    prices: Inputs,
}

impl Server {
    fn answer(&self, request: Request) -> Result<Vec<u8>> {
        let Self { eval, program, prices } = self;
        match request {
            Request::AddKeys(bytes) => {
                eval.add_keys(EvalKeys::from_bytes(eval.context(), &bytes)?)?
            }
            Request::RemoveKeys(key_tag) => drop(eval.remove_keys(&key_tag)),
            Request::Price(bytes) => {
                let inputs = prices
                    .clone()
                    .with("quantities", Ciphertext::from_bytes(eval.context(), &bytes)?);
                return program.run(eval, inputs, &["total"])?[0].to_bytes(Format::Binary);
            }
        }
        Ok(Vec::new())
    }
}

/// Registers, has some baskets priced all at once, and leaves.
fn client(
    name: &str,
    context: &[u8],
    keys: &KeySet,
    baskets: &[[f64; 4]],
    server: mpsc::Sender<Call>,
) -> Result<()> {
    let send = |request| {
        let (reply, answer) = mpsc::channel();
        server.send((request, reply)).expect("the server is up");
        move || answer.recv().expect("the server answers")
    };
    let context = Context::from_bytes(context)?;
    let secret = SecretKey::generate(&context)?;
    let mut key_bytes = Vec::new();
    secret.write_rotation_keys(keys, &mut key_bytes, Format::Binary)?;
    send(Request::AddKeys(key_bytes))()?;

    let ask = |basket: &[f64; 4]| {
        Ok(send(Request::Price(secret.encrypt(*basket)?.to_bytes(Format::Binary)?)))
    };
    for (basket, answer) in baskets.iter().zip(baskets.iter().map(ask).collect::<Result<Vec<_>>>()?)
    {
        let reply = answer()?;
        let total = secret.decrypt(&Ciphertext::from_bytes(&context, &reply)?)?[0];
        let expected =
            1.2 * basket.iter().zip(PRICES).map(|(count, price)| count * price).sum::<f64>();
        println!("{name} pays {total:.2}, from a reply of {} KiB", reply.len() >> 10);
        assert!((total - expected).abs() < 0.005, "{total} is not {expected}");
    }

    send(Request::RemoveKeys(secret.key_tag().into()))()?;
    assert!(ask(&baskets[0])?().is_err(), "the server still has the keys");
    Ok(())
}

pub fn main() -> Result<()> {
    let (program, prices) =
        (Program::parse(PROGRAM)?, Inputs::new().with("prices", PRICES.to_vec()));
    let plan = Planner::new(Parameters::default().slots(4)).program(&program, &prices)?;
    let (context, keys) = (plan.context().to_bytes(Format::Binary)?, plan.keys());
    let eval = Evaluator::new(plan.context(), EvalKeys::none(plan.context()), Device::best())?;
    let server = Server { eval, program, prices };

    let (network, calls) = mpsc::channel::<Call>();
    let calls = Mutex::new(calls);
    let next_call = || calls.lock().expect("no worker panics").recv();
    let orders = [
        ("the first client", [[3.0, 1.0, 0.0, 0.0], [10.0, 0.0, 4.0, 0.0], [0.0, 2.0, 0.0, 1.0]]),
        (
            "the second client",
            [[0.0, 0.0, 1.0, 0.0], [250.0, 40.0, 8.0, 0.0], [0.0, 0.0, 0.0, 700.0]],
        ),
    ];
    thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(|| {
                while let Ok((request, reply)) = next_call() {
                    drop(reply.send(server.answer(request)));
                }
            });
        }
        let (context, keys) = (&context, &keys);
        let clients = orders.map(|(name, baskets)| {
            let network = network.clone();
            scope.spawn(move || client(name, context, keys, &baskets, network))
        });
        // The workers stop once the clients have dropped their ends too.
        drop(network);
        clients.into_iter().try_for_each(|client| client.join().expect("the client's checks hold"))
    })
}
